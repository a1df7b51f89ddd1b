import pytest
import xlsxwriter

from nightplan.readers.tables import read_inputs, read_table
from nightplan.schemas.errors import InputError
from nightplan.schemas.limits import MAX_BUSES
from nightplan.schemas.network import Branches, Buses
from nightplan.schemas.tables import Table, TableFile, column


class Plan(Table):
    asset: str = column("Asset")
    units: int = column("Units", ge=0)
    side: str = column("Side", isin=["left", "right"], default="left")
    firm: bool = column("Firm", default=False)


@pytest.fixture
def read(tmp_path):
    def read(content, table=Buses):
        (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(TableFile("network.buses", tmp_path / "table.csv", table))

    return read


PLAIN = "bus,p_kw,q_kvar\n1,1200.5,30\n007,0,-4\nSüd,15,2.25\n"


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("ü", "u\u0308") + "Total,1215.5,28.25\n",
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "sep=;\rBUS;P_kW;Q_kvar\r1,0;1.200,5;30\r007;0;-4\rSüd;15;2,25\r;;\r".encode("cp1252"),
        'Feeder 7, loads\n\n Bus , P (MW), Q [kvar], note\n1.0, 1.2005, 30, "a, b"\n\n'
        "# spare\n007,0,−4\nSüd,.015,2.25",
        'bus,p,q\n,kW,Mvar\n1,"1,200.5",0.03\n007,0,-0.004\nSüd,15,0.00225\n\nSource: the meter\n',
        'q_kvar,p_mw,bus,note\n30,1.2005,1,5" duct\n-4,0,007,"two\nlines"\n2.25,0.015,Süd,\n',
    ],
)
def test_a_table_saved_in_another_way_reads_the_same(read, content):
    table = read(content)
    assert table["bus"].to_list() == ["1", "007", "Süd"]
    assert table["p_kw"].to_list() == pytest.approx([1200.5, 0, 15])
    assert table["q_kvar"].to_list() == pytest.approx([30, -4, 2.25])
    assert table["demand_growth"].is_null().all()


def test_all_faults_are_listed_with_their_rows(read):
    with pytest.raises(InputError) as error:
        read("Loads\n\nbus,p_kw,q_kvar,demand_growth\n1,NaN,0\n\n2,,inf\n2,1,1,3\n")
    assert {(fault.place.rpartition(" ")[2], fault.problem) for fault in error.value.faults} == {
        ("4", "p_kw is 'NaN'"),
        ("6", "p_kw is empty"),
        ("6", "q_kvar is 'inf'"),
        ("6", "bus '2' appears more than once"),
        ("7", "bus '2' appears more than once"),
        ("7", "demand_growth is 3"),
    }


@pytest.mark.parametrize(
    ("content", "table", "message"),
    [
        ("bus,p_kw\n1,2\n", Buses, "q_kvar is missing"),
        ("bus,p_kw,q_kvar\n", Buses, "no rows"),
        ("1,2,3\n", Buses, "Add a header"),
        ("bus,p_kw,q_kvar\n1,2,5,3\n", Buses, "more cells than the header"),
        ("bus;p_kw;q_kvar\n1;1.200;3\n", Buses, "decimal or thousands"),
        ("bus,p_kw,P_KW,q_kvar\n1,2,3,4\n", Buses, "several columns could be p_kw"),
        ("bus,p_kw,q_kvar\n1,2,3\nTotal,7,8\n", Buses, "looks like a total"),
        ("from,to,r (ohm/km),x_ohm\n1,2,3,4\n", Branches, "does not fit r_ohm"),
        ("from,to,r_ohm,x_ohm,ratng_mva\n1,2,3,4,5\n", Branches, "call it rating_mva"),
        ("asset,units\npv,1.5\n", Plan, "whole number"),
        pytest.param(
            "bus,p_kw,q_kvar\n" + "".join(f"{n},1,1\n" for n in range(MAX_BUSES + 1)),
            Buses,
            "limit",
            id="size",
        ),
    ],
)
def test_a_refusal_names_the_cause(read, content, table, message):
    with pytest.raises(InputError, match=message):
        read(content, table)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("gbk", ["变电站", "东村", "西村", "工业园区"]),
        ("cp949", ["변전소", "동쪽마을", "서쪽마을", "산업단지"]),
    ],
)
def test_chinese_is_told_from_korean(read, encoding, names):
    content = "bus,p_kw,q_kvar\n" + "".join(f"{name},1,0\n" for name in names)
    assert read(content.encode(encoding))["bus"].to_list() == names


def test_percentages_become_shares(read):
    assert read("bus,p_kw,q_kvar,demand_growth\n1,1,1,2%\n")["demand_growth"][0] == 0.02
    assert read("bus,p_kw,q_kvar,Demand growth (%)\n1,1,1,2\n")["demand_growth"][0] == 0.02


def test_an_exported_plan_reads_back_with_defaults(read):
    plan = read("asset,units,side,firm,cost\n'=pv,2.0,,,9\n'-x,1,RIGHT,WAHR,9\n", Plan)
    assert plan.rows() == [("=pv", 2, "left", False, 2), ("-x", 1, "right", True, 3)]


def test_the_sheet_named_for_the_table_is_read(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "plan.xlsx") as book:
        for name, units in {"other": 9, "plan": 2}.items():
            sheet = book.add_worksheet(name)
            sheet.write_row(2, 1, ["asset", "units"])
            sheet.write_row(3, 1, [12, units])
    plan = read_table(TableFile("plan", tmp_path / "plan.xlsx", Plan))
    assert plan.rows() == [("12", 2, "left", False, 4)]


def test_inputs_that_can_be_read_are_kept_beside_the_faults_of_others(tmp_path):
    (tmp_path / "buses.csv").write_text(PLAIN, encoding="utf-8")
    (tmp_path / "branches.csv").write_text("from,to,r_ohm,x_ohm\n")
    tables, files, faults = read_inputs(
        {
            "buses": TableFile("network.buses", tmp_path / "busses.csv", Buses),
            "branches": TableFile("network.branches", tmp_path / "branches.csv", Branches, may_be_empty=True),
        }
    )
    assert list(tables) == list(files) == ["branches"]
    assert [(fault.place, fault.cure) for fault in faults] == [
        ("network.buses", "Perhaps you mean 'buses.csv'")
    ]
