"""How units answer a change of set-point, after Mohamed (2008), chapter 2."""
