import pytest

import pipefront

STREET = """[JUNCTIONS]
A 0 5
B 0 5
C 0 5
D 0 5
[RESERVOIRS]
R 50
[PIPES]
a R A 400 150 80 ;High Street
b A B 300 100 80
c B C 200 100 80
d B D 500 100 80
[OPTIONS]
Units LPS
"""
SIZES = [
    {"diameter": f"{size} mm", "cost": str(price), "roughness": "130"}
    for size, price in ((80, 40), (100, 50), (150, 80), (200, 120))
]


@pytest.fixture
def study(tmp_path):
    """A street with a fork. A value with a line break in it is written as a file."""

    def load(network=STREET, catalogue=SIZES, top=(), **keys):
        problem = {"kind": "pipe-sizing", "min_pressure": "30 m"}
        for key, value in {"network": network, "catalogue": catalogue, **keys}.items():
            if isinstance(value, str) and "\n" in value:
                path = tmp_path / f"{key}.{'inp' if key == 'network' else 'csv'}"
                path.write_text(value, "utf-8")
                value = path
            problem[key] = value
        return pipefront.load({"problem": problem, **dict(top)})

    return load
