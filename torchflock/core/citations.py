"""The works that the shipped models come from. An environment names its own in `cites`."""

COSTA = (
    "T. Costa, A. Laan, F. J. H. Heras and G. G. de Polavieja, Automated discovery of local rules "
    "for desired collective-level behavior through reinforcement learning, Front. Phys. 8:200 "
    "(2020)"
)
DURVE = (
    "M. Durve, F. Peruani and A. Celani, Learning to flock through reinforcement, "
    "Phys. Rev. E 102, 012601 (2020)"
)
BRAMBATI = (
    "M. Brambati, A. Celani, M. Gherardi and F. Ginelli, Learning to flock in open space by "
    "avoiding collisions and staying together"
)
RAMLALL = (
    "P. P. Ramlall, The role of sensing modalities in shaping collective motion and group "
    "behavior, thesis, Embry-Riddle Aeronautical University (2024)"
)
DURVE_THESIS = (
    "M. S. Durve, Study of multi-agent systems with reinforcement learning, PhD thesis, "
    "University of Trieste (2020)"
)
VICSEK = (
    "T. Vicsek, A. Czirók, E. Ben-Jacob, I. Cohen and O. Shochet, Novel type of phase transition "
    "in a system of self-driven particles, Phys. Rev. Lett. 75, 1226 (1995)"
)
