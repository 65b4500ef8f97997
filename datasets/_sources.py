"""Where each fetched file is kept, and how to know it.

Nothing goes in. Out comes a Source for each file: a commit fixes its address, and a hash its bytes.
"""

from typing import NamedTuple

HOST = "https://raw.githubusercontent.com"


class Source(NamedTuple):
    repository: str
    commit: str
    path: str
    size: int  # in bytes, for the progress bar
    sha256: str

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def address(self) -> str:
        return f"{HOST}/{self.repository}/{self.commit}/{self.path}"


TRADE_PANEL = Source(
    "pachadotdev/tradepolicy",
    "342a6553e67f53912212a35674e066f9344dd655",
    "data/agtpa_applications.rda",
    742_369,
    "b12e7e336d5d444aba1e38014a8776ccee58c9110d8dcf6d50fe0a4195375610",
)
TARIFFS = Source(
    "pachadotdev/tradepolicy",
    "342a6553e67f53912212a35674e066f9344dd655",
    "00-application-files/Chapter1/Datasets/Chapter1Exercise2.dta",
    1_108_542,
    "dad3bb71ccfb4c179b03d77ddb87d38641f723f94cf0b43de25a331153a379a2",
)
NAFTA = Source(
    "paulofelipe/cp2015",
    "ecf59b9198732cdfa634203c4d8ddf14e8272790",
    "data/cp2015_nafta.rda",
    546_826,
    "4b7af12b974479dced3b9fd32bbecf1cc2d8cb9b54dd7c56c9f10964200d6fb0",
)
TRADE_1986 = Source(
    "GabrielaSzini/Codes-for-JMP",
    "c48aa540e6a9681dd8e1ec5702578c0425d0e81d",
    "trade.dta",
    1_289_030,
    "bc88885876288931708500200f557b373247144ff7508963710a74f0a603e210",
)
LAWYERS = Source(
    "cran/amen",
    "ccdceba6873109ef929ab43402485a84a1733b6f",
    "data/lazegalaw.RData",
    3_539,
    "8803b3b9015ff3b8fe2611012f85fa2a143de8faecaedb3485ba0246049acb45",
)
COLD_WAR = Source(
    "cran/amen",
    "ccdceba6873109ef929ab43402485a84a1733b6f",
    "data/coldwar.RData",
    31_098,
    "d9844459cd398f03bd9e07c76646dfc72f9c568552577c1706389a59a55825fe",
)
WAGES = Source(
    "rsaggio87/LeaveOutTwoWay",
    "8b957ffeb10b8465a3584fceb0265cccc48379e1",
    "data/test.csv",
    4_156_928,
    "93e57a413a8cfccdcb043c5d793105a67b2dc9ebd27d5d3a4f1800abf89a2241",
)
