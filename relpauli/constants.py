"""Physical constants and the limits of the program."""

SPEED_OF_LIGHT = 137.03599967994
"""The default, in atomic units."""

# Conversions from atomic units, by CODATA 2010.
ANGSTROM_PER_BOHR = 0.52917721092
DEBYE_PER_ATOMIC_UNIT = 2.541746231
ELECTRONVOLT_PER_HARTREE = 27.21138505
MEGAHERTZ_PER_HARTREE = 6.579683920729e9
WAVENUMBER_PER_HARTREE = 219474.6313708
# In electron masses.
PROTON_MASS = 1836.15267245
DALTON = 1822.8884845

FERMI_PER_BOHR = 52917.7249
"""The value with which Visscher and Dyall (At. Data Nucl. Data Tables 67, 207) define their
nuclear exponents. It is part of that model, so it does not follow ANGSTROM_PER_BOHR."""

ANGULAR_LETTERS = "spdfghi"
MAX_ANGULAR_MOMENTUM = len(ANGULAR_LETTERS) - 1
