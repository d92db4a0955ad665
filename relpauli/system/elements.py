"""The periodic table."""

import re

from relpauli.errors import InputError

# Each element with its most abundant isotope, or the longest-lived where none is stable.
_ISOTOPES = """
H1 He4
Li7 Be9 B11 C12 N14 O16 F19 Ne20
Na23 Mg24 Al27 Si28 P31 S32 Cl35 Ar40
K39 Ca40 Sc45 Ti48 V51 Cr52 Mn55 Fe56 Co59 Ni58 Cu63 Zn64 Ga69 Ge74 As75 Se80 Br79 Kr84
Rb85 Sr88 Y89 Zr90 Nb93 Mo98 Tc98 Ru102 Rh103 Pd106 Ag107 Cd114 In115 Sn120 Sb121 Te130 I127 Xe132
Cs133 Ba138 La139 Ce140 Pr141 Nd142 Pm145 Sm152 Eu153 Gd158 Tb159 Dy164 Ho165 Er166 Tm169 Yb174
Lu175 Hf180 Ta181 W184 Re187 Os192 Ir193 Pt195 Au197 Hg202 Tl205 Pb208 Bi209 Po209 At210 Rn222
Fr223 Ra226 Ac227 Th232 Pa231 U238 Np237 Pu244 Am243 Cm247 Bk247 Cf251 Es252 Fm257 Md258 No259
Lr266 Rf267 Db268 Sg269 Bh270 Hs269 Mt278 Ds281 Rg282 Cn285 Nh286 Fl289 Mc290 Lv293 Ts294 Og294
"""

MASS_NUMBERS: dict[str, int] = {
    symbol: int(mass) for symbol, mass in re.findall(r"([A-Za-z]+)(\d+)", _ISOTOPES)
}
SYMBOLS: tuple[str, ...] = tuple(MASS_NUMBERS)
ATOMIC_NUMBERS: dict[str, int] = {symbol: z for z, symbol in enumerate(SYMBOLS, start=1)}


def element_symbol(name: object) -> str:
    """The symbol for `name`, which is a symbol in any case or an atomic number."""
    text = str(name).strip()
    if re.fullmatch(r"[0-9]{1,3}", text) and 1 <= int(text) <= len(SYMBOLS):
        return SYMBOLS[int(text) - 1]
    if text.capitalize() in ATOMIC_NUMBERS:
        return text.capitalize()
    raise InputError(f"Unknown element {text[:40]!r}: give a symbol, or a number from 1 to 118.")


def is_in_f_block(atomic_number: int) -> bool:
    """From La to Yb and from Ac to No, where chemistry changes the f shell."""
    return 57 <= atomic_number <= 70 or 89 <= atomic_number <= 102
