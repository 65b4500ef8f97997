import dyadic_econ as de

panel = de.datasets.fetch_trade_panel().eval("intl = exporter != importer")
for name, years in {"lead4": -4, "lag4": 4, "lag8": 8, "lag12": 12}.items():
    panel[name] = de.lag(panel, "rta", ["exporter", "importer"], "year", years, fill=0)
two_way = "trade ~ rta + sender(exporter):year + receiver(importer):year"
pairs = f"{two_way} + pair(exporter, importer)"
formulas = {"Distance": f"{two_way} + log(dist) + intl", "Pairs": pairs, "Lead": f"{pairs} + lead4"}
formulas["Lags"] = f"{pairs} + lag4 + lag8 + lag12"
formulas["Borders"] = f"{formulas['Lags']} + absorb(intl, year)"
fit = {"cov_type": "pair", "small_sample": True}
fits = de.fit_each(de.ppml, formulas, panel.query("year % 4 == 2"), fit=fit)
labels = {"trade": "Trade", "rta": "Agreement", "log(dist)": "Log distance"}
print(de.summary_col(fits, drop="intl", stars=True, labels=labels).as_latex())
