"""The solar cycle, from the yearly sunspot numbers that statsmodels ships."""

from statsmodels.datasets import sunspots

from hopfsk import HopfNormalFormSSM

table = sunspots.load_pandas().data
ssm = HopfNormalFormSSM(time_column="YEAR").fit(table)
print(ssm.summary())

mean, std = ssm.forecast(table, 6, return_std=True)
for year, (value, sd) in enumerate(zip(mean[:, 0], std[:, 0], strict=True), int(table["YEAR"].max()) + 1):
    print(f"{year}: {value:.0f} ± {sd:.0f}")
