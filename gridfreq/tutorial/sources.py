"""Where the real example data come from. Each file is pinned by its checksum."""

from gridfreq.tutorial.downloads import Download

OUTLINES = "mezipovodi_133_cluster"
#: The data sets that are one file of an agency, and the names that those are kept under.
FILES = {"verde": "usgs_dv_09506000.rdb", "oxford": "metoffice_oxforddata.txt"}

_GITHUB = "https://raw.githubusercontent.com/"
_STRNAD = "strnda/dissertation-codes/08cba869cacf74c436a119ec930367c743bc2a4e"
_CHECKSUMS = {
    "https://www.ncei.noaa.gov/pub/data/paleo/drought/": {
        "owda.nc": "c044aa52e9e81932841b642b6977fa6f84beb9fe73c3db502b90f4295b1d65bd",
    },
    f"{_GITHUB}{_STRNAD}/case_study/data/": {
        "DV.rds": "061cafcfd27a5f4b07636ac56fabeb34b456df49db3167a0dda3f96694d60a8d",
        f"{OUTLINES}.dbf": "5533085e37ff23de5e15afc01f59788791691bfe6abda2af75b9afb29c47cbb0",
        f"{OUTLINES}.prj": "c378a8f6a49d9a5581cccdfbbb4aa45dc54c629661ffd047ba9e6f159bac0f6f",
        f"{OUTLINES}.shp": "a9c84310ef6add6f99ea4e16924608dbca47e88cb3cf76b0b264ac2c853cf68c",
        f"{OUTLINES}.shx": "e6f66639c0e4d5f937857dda3577fa1257e7361ba1f110834cf070db60e79223",
    },
    f"{_GITHUB}HAS-Tools-2023/forecasting/32fb9b7b493d2114db4b9aea605146a1262da983/data/": {
        "streamflow_week1.txt": "b69ab87a97685590254aa6f24f300d1fe09a56a11db16bdcd44269ecb3858cf0",
    },
    f"{_GITHUB}IdeGelis/OxfordPluviometry/99eb2fd66f354134b497f9caa79ce465aa177f96/": {
        "oxforddata.txt": "9657063cbc93acd84791679ba9264955bcc07cf55f233b51cbf252e5402beed1",
    },
    f"{_GITHUB}HydroDrought/hydrodroughtBook/779a80c24f32e1ea143e32c58406daa032ff000c/data/": {
        "Guadiana_Delay_LogEff_including_Psim.txt": (
            "056c59152f0522fa04c763da3483b2c330c41aec64e20ca36b465f95d17577c5"
        ),
    },
    f"{_GITHUB}bennyistanto/precip-index/cbb1dd353a9418e1a2f233d1b6767c68e98404e2/input/": {
        "terraclimate_bali_ppt_1958_2024.nc": (
            "250418c0f8cca57bfef78fabc08e6e84abcce3992777351865d77d345b80aa86"
        ),
        "terraclimate_bali_pet_1958_2024.nc": (
            "b066b10a1aae1f8fd8f6df1b0e523a2d398a30df5414e2d3da54243aeb40aeb2"
        ),
    },
    f"{_GITHUB}SciTools/iris-sample-data/bb95c67b7dcc2f4e4cabbf7abe801e3b84322ae8/sample_data/": {
        "A1B_north_america.nc": "5f728a78bfc2d2503e26ab6faab82c23313eefd56bfae244ccc04b9d41b71816",
    },
}
_KEPT_AS = {"streamflow_week1.txt": FILES["verde"], "oxforddata.txt": FILES["oxford"]}

DOWNLOADS = {
    _KEPT_AS.get(name, name): Download(folder + name, sha256, _KEPT_AS.get(name, name))
    for folder, files in _CHECKSUMS.items()
    for name, sha256 in files.items()
}
