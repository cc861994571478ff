"""Physical constants, in SI units."""

LIGHT_SPEED_M_S = 299_792_458.0  # exact, by the definition of the metre

# EGM96, as tabulated by Vallado, Fundamentals of Astrodynamics and Applications.
EARTH_MU_M3_S2 = 3.986004415e14
EARTH_RADIUS_M = 6_378_136.3
EARTH_J2 = 1.0826267e-3
EARTH_RATE_RAD_S = 7.292115e-5
