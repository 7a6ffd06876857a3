"""Each paper's designs and published figures."""
