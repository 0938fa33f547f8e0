"""H2SSIM: sulfide in a wastewater basin at steady state (NCASI Technical Bulletin 1000, 2012).

The bulletin's kgen is `generation_rate`, ThetaGen1 and ThetaGen2 the generation thetas, KSO4 and KDO the half
saturations, kanox `anoxic_oxidation_rate`, ThetaOx `oxidation_theta`, m and n the orders, and Alpha1 and
Alpha2 `oxygen_alpha` and `sulfide_alpha`. Eq. 3.3 trades sulfate for sulfide gram for gram; by mass,
`sulfate_per_sulfide` would be 2.82. The printed ThetaGen2 of 0.965 gives the published clarifier 0.324 mg/L,
not 0.452. The program's "Liquid Sulfide Load" is not flow times concentration, so we report a balance.
docs/reference/h2ssim.md lists the other departures.
"""
