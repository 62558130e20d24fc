/* Written by make_coefficients.py. */
#pragma once

/* log 2 */
static const double LN2[] = {
    0x1.62e42fefa4000p-1, -0x1.8432a1b0e2634p-43,
};

/* pi / 2 */
static const double HALF_PI[] = {
    0x1.921fb54400000p+0, 0x1.0b4611a600000p-34, 0x1.3198a2e000000p-69,
    0x1.b839a252049c1p-104,
};

/* pi / 2 */
static const double FUSED_HALF_PI[] = {
    0x1.921fb54442d18p+0, 0x1.1a62633145c07p-54, -0x1.f1976b7ed8fbcp-110,
};

/* 2 / 3 */
static const double TWO_THIRDS[] = {
    0x1.5555555555555p-1, 0x1.5555555555555p-55,
};

/* (exp r - 1 - r) / r^2 */
static const double EXP[] = {
    0x1.af3924be99a57p-26, 0x1.2891e963ab1f9p-22, 0x1.71de0d7a972efp-19,
    0x1.a019b8b8f8697p-16, 0x1.a01a01a7d176dp-13, 0x1.6c16c178a18c1p-10,
    0x1.11111111109a2p-7, 0x1.5555555553d2bp-5, 0x1.5555555555556p-3,
    0x1.0000000000001p-1,
};

/* (2 atanh s - 2 s - 2/3 s^3) / s^5 in s^2 */
static const double LOG[] = {
    0x1.e0499f72e39b9p-4, 0x1.df7a2eafecf14p-4, 0x1.1118d458653bcp-3,
    0x1.3b1395976d2f0p-3, 0x1.745d177b22bcfp-3, 0x1.c71c71c6ea01fp-3,
    0x1.2492492492524p-2, 0x1.999999999999ap-2,
};

/* (sin r - r) / r^3 in r^2 */
static const double SIN[] = {
    -0x1.275eb4e1d4765p-57, 0x1.9507fa9eae2e5p-49, -0x1.ae7ee39713d23p-41,
    0x1.612460b68a795p-33, -0x1.ae64567e72f5dp-26, 0x1.71de3a556b9b1p-19,
    -0x1.a01a01a01a00dp-13, 0x1.1111111111111p-7, -0x1.5555555555555p-3,
};

/* (cos r - 1) / r^2 in r^2 */
static const double COS[] = {
    -0x1.8ff99af71b40fp-37, 0x1.1eea7ec4753a0p-29, -0x1.27e4f8e4284e5p-22,
    0x1.a01a019de0a4bp-16, -0x1.6c16c16c15d74p-10, 0x1.5555555555551p-5,
    -0x1.0000000000000p-1,
};

/* (atan t - t) / t^3 in t^2 */
static const double ATAN[] = {
    -0x1.3a27dd63af0a7p-6, 0x1.415ebcba15fd3p-5, -0x1.a09838b71a7cfp-5,
    0x1.dfe60585956a5p-5, -0x1.10fa73c8057afp-4, 0x1.3b1262bf324fdp-4,
    -0x1.745d0b25982f3p-4, 0x1.c71c71852a359p-4, -0x1.2492492436016p-3,
    0x1.9999999999349p-3, -0x1.5555555555555p-2,
};

/* erf x / x - 1 in x^2 */
static const double ERF[] = {
    0x1.05ffd737fb32ep-34, -0x1.389d4f2641625p-30, 0x1.f7b4bf3b13964p-27,
    -0x1.5f1ecb6f0764cp-23, 0x1.b9df224ca4b97p-20, -0x1.f4d1e3183f7aep-17,
    0x1.f9a321d5b8e1ep-14, -0x1.c02db3dac435fp-11, 0x1.565bcd0dbaa38p-8,
    -0x1.b82ce31284e00p-6, 0x1.ce2f21a042b30p-4, -0x1.812746b0379e6p-2,
    0x1.06eba8214db69p-3,
};

/* erfcx(1/2 + t) */
static const double ERFCX_NEAR[] = {
    -0x1.1001d72c88f78p-28, 0x1.e3c015642f72dp-27, -0x1.763fc1591b86ap-25,
    0x1.3ca8cc16c8fc7p-23, -0x1.07442ff6cb1ddp-21, 0x1.a839d4c1dd91fp-20,
    -0x1.4cb14228bf805p-18, 0x1.fb517875c4832p-17, -0x1.7750b3df1bfacp-15,
    0x1.0cddf7734ea00p-13, -0x1.74290eb6684f2p-12, 0x1.f057352073e7bp-11,
    -0x1.3de720c4988c2p-9, 0x1.85b0496962f27p-8, -0x1.c71017377b137p-7,
    0x1.f7744f3736e10p-6, -0x1.0605940f2cbc7p-4, 0x1.fc9a0570ff973p-4,
    -0x1.c6ad7a6f37d15p-3, 0x1.6ff861544dbfep-2, -0x1.067f263ec85e7p-1,
    0x1.3b3bc3c98b0f3p-1,
};

/* erfcx(2 + t) */
static const double ERFCX_MIDDLE[] = {
    -0x1.7029443a670a9p-40, 0x1.9c124077237ddp-38, -0x1.4753c1fc23bbcp-36,
    0x1.5e0b925718443p-34, -0x1.824e94b959839p-32, 0x1.8f8c6538c8702p-30,
    -0x1.93a8274e27cf7p-28, 0x1.90e54f057e433p-26, -0x1.85ba59afed03dp-24,
    0x1.7249bb42c079dp-22, -0x1.57780a5d1807dp-20, 0x1.36976f11bb47dp-18,
    -0x1.115cfdd2d6aeep-16, 0x1.d37ba565da169p-15, -0x1.838221681e947p-13,
    0x1.369ffa079f84cp-11, -0x1.e028e8a56d5bcp-10, 0x1.64907215a4263p-8,
    -0x1.fa9d3ac955d93p-7, 0x1.5672b9ea13de1p-5, -0x1.b57034efd3f72p-4,
    0x1.058671b52c776p-2,
};

/* x erfcx x in 1 / x^2 */
static const double ERFCX_FAR[] = {
    -0x1.977749895d587p+42, 0x1.08fa6ffbccaa3p+43, -0x1.454add0448a0dp+42,
    0x1.f68466bb56f44p+40, -0x1.130f59cea411ep+39, 0x1.c8a9fd5d16360p+36,
    -0x1.2d5f7e695eafdp+34, 0x1.491763f79a7d9p+31, -0x1.357912c112f3dp+28,
    0x1.06560077a9b74p+25, -0x1.a6dce63acaf2ap+21, 0x1.57114c41d28a8p+18,
    -0x1.26eb4873882b5p+15, 0x1.16f258379d628p+12, -0x1.29ca2389e8621p+9,
    0x1.6e8b5b8d715f5p+6, -0x1.0a945a18dcb06p+4, 0x1.d9eb53c441455p+1,
    -0x1.0ecf9db38d9abp+0, 0x1.b14c2f863df57p-2, -0x1.20dd750429b6bp-2,
    0x1.20dd750429b6dp-1,
};

/* 2 (u - log1p u) / u^2 */
static const double DEVIANCE[] = {
    -0x1.1ea4e108aeb25p-3, 0x1.32fe9c229f6a6p-3, -0x1.3ac849facf1bbp-3,
    0x1.55053cf47e70ep-3, -0x1.745de5dfd9952p-3, 0x1.999a750cf9e17p-3,
    -0x1.c71c70a52048dp-3, 0x1.fffffecbfc3eap-3, -0x1.24924924f316ap-2,
    0x1.55555555bc275p-2, -0x1.9999999999816p-2, 0x1.ffffffffffe64p-2,
    -0x1.5555555555555p-1, 0x1.0000000000000p+0,
};

/* Weideman's series for w(z), L = 5.25 */
static const double FADDEEVA[] = {
    -0x1.eb6ad92a059dbp-50, -0x1.35f1fb00f0a77p-49, 0x1.69c1f15085f01p-47,
    0x1.df2c62e3e1fa6p-47, -0x1.09bb345f21713p-44, -0x1.a6275c7296f6fp-44,
    0x1.8023fe7c04d94p-42, 0x1.97ac57a1d77f5p-41, -0x1.0623002850b5bp-39,
    -0x1.9aa98338be92fp-38, 0x1.2bf70836d6422p-37, 0x1.9b1e124f382e7p-35,
    -0x1.256cb9c5cd857p-36, -0x1.826ee5eb9d4fap-32, -0x1.465b4b1828ae1p-32,
    0x1.32ce0fe8ca713p-29, 0x1.840e233c7c6bep-28, -0x1.151236696553ep-27,
    -0x1.05bdd72adf43ep-24, -0x1.034d8177ac6d0p-24, 0x1.9c5fb3c8b7b46p-22,
    0x1.9a9f4b7d65f55p-20, 0x1.c7d98a6d8e830p-21, -0x1.9038aa4e60a7ap-17,
    -0x1.a8d264be6ee7fp-15, -0x1.3bdc71e38914fp-14, 0x1.cf9976f10386cp-13,
    0x1.fe18fe5c0ff12p-10, 0x1.06f0c312e6e56p-7, 0x1.94ba65243b8aap-6,
    0x1.02adebdd4b418p-4, 0x1.1f48608f26dafp-3, 0x1.1c07b56abddf9p-2,
    0x1.fb8ce4a0334bcp-2, 0x1.9df0f003447ccp-1, 0x1.36513e144b055p+0,
    0x1.add0d2a4e2744p+0, 0x1.13f969782e438p+1, 0x1.49670f9e77b3dp+1,
    0x1.6e116c778a74dp+1,
};
