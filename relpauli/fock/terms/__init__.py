"""One file for each physical term."""

from relpauli.fock.terms.gaunt import GAUNT
from relpauli.fock.terms.llll import LLLL
from relpauli.fock.terms.llss import LLSS
from relpauli.fock.terms.ssss import SSSS

TERMS = {term.name: term for term in (LLLL, LLSS, SSSS, GAUNT)}
