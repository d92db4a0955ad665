"""Atomic masses, which are how other programs name an isotope. All are in daltons."""

import warnings

import periodictable

from relpauli.errors import InputError

# Enough for a mass given to two decimals. Bromine's average is 0.014 from the mass of ⁸⁰Br.
_ISOTOPE_TOLERANCE = 0.006
# The standard atomic weights have been revised by up to this much.
_AVERAGE_TOLERANCE = 0.05
# From lawrencium on there is no average mass, and the table lacks many of the known isotopes.
_LAWRENCIUM = 103


def isotope_mass(symbol: str, mass_number: int) -> float:
    """The mass of an isotope, or its mass number if the table has no mass for it."""
    element = periodictable.elements.symbol(symbol)
    return element[mass_number].mass if mass_number in element.isotopes else mass_number


def atomic_weight(symbol: str) -> float:
    """The standard atomic weight: the mean mass at natural abundance."""
    return periodictable.elements.symbol(symbol).mass


def mass_number_of(symbol: str, mass: float, strict: bool = False) -> int | None:
    """The isotope that has this mass, or this mass number.

    The element's average mass gives None. A mass that is neither an isotope's nor the average is
    refused if `strict`, and otherwise gives None with a warning.
    """
    element = periodictable.elements.symbol(symbol)
    nearest = round(mass)
    if element.number >= _LAWRENCIUM or (strict and mass == nearest):
        return nearest
    from_average = abs(mass - element.mass)
    if nearest in element.isotopes:
        from_isotope = min(abs(mass - element[nearest].mass), abs(mass - nearest))
        if from_isotope <= min(_ISOTOPE_TOLERANCE, from_average):
            return nearest
    if from_average > _AVERAGE_TOLERANCE:
        if strict:
            raise InputError(f"No isotope of {symbol} has the mass {mass:g}. Give its mass number.")
        warnings.warn(
            f"No isotope of {symbol} has the mass {mass:g}, so that mass does not set the size of "
            "the nucleus.",
            stacklevel=2,
        )
    return None
