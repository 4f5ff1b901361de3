"""Plants that are given by name. The tables are synthetic."""

import pytest

from tailrace.errors import InputError
from tailrace.flows.storage.plant_names import with_plant_ids
from tailrace.transforms.readers.consistency import check_consistency
from tests.transforms.readers.reading import source, write

PLANTS = (
    "plant,name,downstream,volume_max_hm3,productivity_mw_per_m3s\n"
    "top,São Simão,foz nova,100,1\nlow,Foz Nova,,10,1\n"
)
DAY = "2030-01-01,24"


def read(folder, **texts):
    for name, text in ({"plants": PLANTS} | texts).items():
        write(folder, text, f"{name}.csv")
    return with_plant_ids(source(folder)).read()


def test_every_table_stores_the_id(tmp_path):
    texts = {
        "units": "plant,unit,power_max_mw\nSAO  SIMAO,1,10\nLow,1,10\n",
        "inflows": "date,Foz Nova,são simão\n2030-01-01,1,2\n2030-01-02,3,4\n",
        "releases": f"plant,start,hours,outflow_m3s\nSao Simao,{DAY},1\n",
        "inflow_scenarios": f"scenario,plant,start,hours,flow_m3s\nwet,FOZ NOVA,{DAY},1\n",
        "channels": "channel,kind,from_plant,to_plant\nc,pump,Foz Nova,São Simão\n",
        "lateral_flows": "plant,kind,site,factor\nSão Simão,outflow,Foz Nova,1\n",
        "thermal_units": "unit,power_max_mw,cost_per_mwh\nFoz Nova,10,50\n",
        "area_members": "area,kind,member\nr,hydro,Foz Nova\nr,thermal,Foz Nova\n",
    }
    tables = read(tmp_path, **texts).tables
    check_consistency(tables)
    assert tables["plants"]["plant", "downstream"].rows() == [("top", "low"), ("low", None)]
    assert tables["units"]["plant", "line"].rows() == [("top", 2), ("low", 3)]
    flows = tables["inflows"].sort("flow_m3s")
    assert flows["site"].to_list() == ["low", "top", "low", "top"]
    assert tables["releases"]["plant"].to_list() == ["top"]
    assert tables["inflow_scenarios"]["plant"].to_list() == ["low"]
    assert tables["channels"]["from_plant", "to_plant"].rows() == [("low", "top")]
    assert tables["lateral_flows"]["plant", "site"].rows() == [("top", "low")]
    assert tables["area_members"]["member"].to_list() == ["low", "Foz Nova"]


def test_two_spellings_of_a_plant_may_not_disagree(tmp_path):
    with pytest.raises(InputError, match="more than once with different values, on lines 2 and 3"):
        read(tmp_path, units="plant,unit,power_max_mw\ntop,1,10\nSão Simão,1,20\n")


def test_a_name_of_two_plants_is_refused_but_an_id_is_not(tmp_path):
    plants, units = PLANTS + "twin,SAO SIMAO,,1,1\nother,top,,1,1\n", "plant,unit,power_max_mw\n"
    read_units = read(tmp_path, plants=plants, units=units + "top,1,10\n").tables["units"]
    assert read_units["plant"].to_list() == ["top"]
    with pytest.raises(InputError, match=r"units.csv, line 2: .* could be plant 'top' .* 'twin'"):
        read(tmp_path, plants=plants, units=units + "São Simão,1,10\n")


def test_the_inflows_of_another_source_keep_their_sites(tmp_path):
    inflows = f"source,site,start,hours,flow_m3s\ngauges,Foz Nova,{DAY},1\n"
    assert read(tmp_path, inflows=inflows).tables["inflows"]["site"].to_list() == ["Foz Nova"]
