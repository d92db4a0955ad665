"""Physical constants and the limits of the program."""

from math import pi

SPEED_OF_LIGHT = 137.03599967994
"""The default c, in atomic units."""

MAGNETIC_CONSTANT = SPEED_OF_LIGHT**-2
"""μ₀/4π in atomic units, for the field of a nuclear moment in NMR. It stays as it is when a
Hamiltonian has another c, so that a large c gives the nonrelativistic spectrum."""

# Conversions from atomic units, by CODATA 2010.
_AVOGADRO = 6.02214129e23
ANGSTROM_PER_BOHR = 0.52917721092
DEBYE_PER_ATOMIC_UNIT = 2.541746231
ELECTRONVOLT_PER_HARTREE = 27.21138505
MEGAHERTZ_PER_HARTREE = 6.579683920729e9
WAVENUMBER_PER_HARTREE = 219474.6313708
SECONDS_PER_ATOMIC_UNIT = 2.418884326502e-17
KILOCALORIES_PER_MOLE_PER_HARTREE = 627.509474
# An infrared intensity of one e²/mₑ: N_A π α² a₀ / 3, in km/mol.
KILOMETRES_PER_MOLE_PER_ATOMIC_UNIT = _AVOGADRO * pi / 3 * 0.52917721092e-13 / SPEED_OF_LIGHT**2
# In T²/J: a hartree over the square of two Bohr magnetons.
REDUCED_COUPLING_PER_ATOMIC_UNIT = 4.35974434e-18 / (2 * 9.27400968e-24) ** 2
# In Eh/K.
BOLTZMANN = 3.1668114e-6
BOHR_MAGNETON = 0.5
ELECTRON_G = 2.00231930436153
TESLA_PER_ATOMIC_UNIT = 2.350517464e5
# From one molecule's susceptibility to the molar one in cgs units: N_A a₀³ α², in cm³/mol.
MOLAR_SUSCEPTIBILITY_PER_ATOMIC_UNIT = _AVOGADRO * 0.52917721092e-8**3 / SPEED_OF_LIGHT**2
MEGABARN_PER_SQUARE_BOHR = 100 * ANGSTROM_PER_BOHR**2
GIGAVOLT_PER_CENTIMETRE_PER_ATOMIC_UNIT = 5.14220652
# G_F / (ħc)³ = 1.1663787e-5 / GeV², times α (mₑc²)².
FERMI_CONSTANT = 1.1663787e-5 * 0.510998928e-3**2 / SPEED_OF_LIGHT
WEAK_MIXING = 0.2319
"""sin²θ_W, as DIRAC has it."""
# In electron masses.
PROTON_MASS = 1836.15267245
DALTON = 1822.8884845

FERMI_PER_BOHR = 52917.7249
"""The value with which Visscher and Dyall (At. Data Nucl. Data Tables 67, 207) define their
nuclear exponents. It is part of that model, so it does not follow ANGSTROM_PER_BOHR."""

ANGULAR_LETTERS = "spdfghi"
MAX_ANGULAR_MOMENTUM = len(ANGULAR_LETTERS) - 1
