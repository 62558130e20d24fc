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

/* (exp r - 1) / r */
static const double SHORT_EXP[] = {
    0x1.a01bb12f50147p-13, 0x1.6c1820b521ba8p-10, 0x1.111111107dce2p-7,
    0x1.55555554abde4p-5, 0x1.5555555555559p-3, 0x1.0000000000003p-1,
    0x1.0000000000000p+0,
};

/* (log1p r - r + r^2 / 2) / r^3 */
static const double SHORT_LOG[] = {
    -0x1.52124d320e1fdp-4, 0x1.75e449c50d2c7p-4, -0x1.999db2014b1c8p-4,
    0x1.c71bc75c6c904p-4, -0x1.fffffe8cf3a92p-4, 0x1.24924933c8630p-3,
    -0x1.555555556c740p-3, 0x1.9999999998a54p-3, -0x1.ffffffffffff4p-3,
    0x1.5555555555555p-2,
};

/* erfcx x in 7 / (x + 5/2) - 13/8 */
static const double ERF_TAIL[] = {
    0x1.314ce5a7b89dcp-23, -0x1.102b97032203ap-24, -0x1.e8ecd3608da38p-20,
    0x1.667555957fe87p-19, 0x1.9efc2faaa9e80p-16, -0x1.80456ed94494ep-15,
    -0x1.dcba2ad3265a9p-12, 0x1.92fbb7a7ebff7p-13, 0x1.6630f2f5f7a5fp-7,
    0x1.c44399f0248a4p-5, 0x1.4c9d0a1729e24p-3, 0x1.52a827ee80f1ap-2,
    0x1.1c42794f7a1ccp-2,
};

/* (1 + 2 x) erfcx x - 1 in (x - 4) / (x + 4) */
static const double ERFCX[] = {
    0x1.0967e527911a9p-30, 0x1.afe473b552685p-30, -0x1.af097381d257bp-27,
    -0x1.1904891a069b4p-26, 0x1.cad9b27d6d663p-24, 0x1.31744dd9b56d0p-24,
    -0x1.b9339da7bf70bp-21, 0x1.400a0021a32f1p-22, 0x1.7f01a118598aep-18,
    -0x1.78a738afaf645p-17, -0x1.99551e5f87e20p-16, 0x1.3be12bafabe1fp-13,
    -0x1.a1df4a1e543bcp-13, -0x1.8d4aaa8fbedbcp-11, 0x1.49c672b9685cep-8,
    -0x1.0962386da3254p-6, 0x1.3079edf5d9d05p-5, -0x1.0fb06dfee4790p-4,
    0x1.7fee004e16d41p-4, -0x1.9ddb23c3e0c24p-4, 0x1.16ecefcfa5214p-4,
    0x1.f7f5df66fc17fp-7, -0x1.1df1ad154a28ep-3, 0x1.dd2c8b74febf8p-3,
};

/* 2 (u - log1p u) / u^2 */
static const double DEVIANCE[] = {
    -0x1.1ea4e108aeb25p-3, 0x1.32fe9c229f6a6p-3, -0x1.3ac849facf1bbp-3,
    0x1.55053cf47e70ep-3, -0x1.745de5dfd9952p-3, 0x1.999a750cf9e17p-3,
    -0x1.c71c70a52048dp-3, 0x1.fffffecbfc3eap-3, -0x1.24924924f316ap-2,
    0x1.55555555bc275p-2, -0x1.9999999999816p-2, 0x1.ffffffffffe64p-2,
    -0x1.5555555555555p-1, 0x1.0000000000000p+0,
};

/* 2^(k / 16) */
static const double EXP_STEPS[] = {
    0x1.0000000000000p+0, 0x1.0b5586cf9890fp+0, 0x1.172b83c7d517bp+0,
    0x1.2387a6e756238p+0, 0x1.306fe0a31b715p+0, 0x1.3dea64c123422p+0,
    0x1.4bfdad5362a27p+0, 0x1.5ab07dd485429p+0, 0x1.6a09e667f3bcdp+0,
    0x1.7a11473eb0187p+0, 0x1.8ace5422aa0dbp+0, 0x1.9c49182a3f090p+0,
    0x1.ae89f995ad3adp+0, 0x1.c199bdd85529cp+0, 0x1.d5818dcfba487p+0,
    0x1.ea4afa2a490dap+0,
};

/* c, about 1 / (1 + k / 16) */
static const double LOG_STEPS[] = {
    0x1.0000000000000p+0, 0x1.e000000000000p-1, 0x1.c000000000000p-1,
    0x1.b000000000000p-1, 0x1.a000000000000p-1, 0x1.8000000000000p-1,
    0x1.7000000000000p-1, 0x1.6000000000000p-1, 0x1.5000000000000p-1,
    0x1.4000000000000p-1, 0x1.4000000000000p-1, 0x1.3000000000000p-1,
    0x1.2000000000000p-1, 0x1.2000000000000p-1, 0x1.1000000000000p-1,
    0x1.1000000000000p-1,
};

/* -log c, then what that leaves */
static const double LOG_OF_STEPS[] = {
    0x0.0p+0, 0x1.08598b59e0000p-4, 0x1.1178e82280000p-3,
    0x1.5bf406b540000p-3, 0x1.a93ed3c8b0000p-3, 0x1.269621134c000p-2,
    0x1.522ae0738c000p-2, 0x1.7fafa3bd80000p-2, 0x1.af5295248c000p-2,
    0x1.e148a1a274000p-2, 0x1.e148a1a274000p-2, 0x1.0ae76e2d06000p-1,
    0x1.269621134e000p-1, 0x1.269621134e000p-1, 0x1.43d9ff2f92000p-1,
    0x1.43d9ff2f92000p-1, 0x0.0p+0, 0x1.d034451fecdfbp-43,
    -0x1.b8421cc74be04p-43, 0x1.ed8fdc149767ep-42, -0x1.30e486a0ac42dp-42,
    0x1.b92783beb7677p-42, -0x1.c2831efd36715p-42, 0x1.51bede6fdb533p-42,
    0x1.ba0ceab622eeap-43, -0x1.9326b20732293p-42, -0x1.9326b20732293p-42,
    -0x1.60b794778181ep-42, -0x1.1b61f10522625p-43, -0x1.1b61f10522625p-43,
    0x1.e267b0b7efae1p-44, 0x1.e267b0b7efae1p-44,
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
