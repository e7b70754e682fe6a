"""From a table to the curve d²(m) and to learned samples."""

import plom_dist as plom

data = plom.example_data()  # or plom.read_table("runs.csv")
model = plom.fit(data)
print(model)

curve = plom.study(model, m=range(7, 14), realizations=100, seed=0)
print(curve.d2.sel(steps=30).to_pandas().round(4))
print(curve.attrs["summary"])

learned = plom.sample(model, realizations=500, seed=0)  # lazy: (500, 200, 220)
midspan = learned[:, :, model.columns.index("deflection_100")]
print(f"{midspan.size:,} samples; mean deflection {midspan.mean().compute():.1f} mm")
