"""The words of OpenDSS's language, and what becomes of each. A word that is not listed is refused.

The lists are in the order of DSS C-API 0.14, since that order decides what an abbreviation or a value without
a name stands for. A mark before a word says that it is not passed on as it stands:

    !  refused             -  passed over             <  names a file, whose numbers are passed on instead
    ?  refused unless it is switched off                  +  is set by Nightplan itself
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

REFUSED, PASSED_OVER, FILE, ONLY_OFF, OWN = "!", "-", "<", "?", "+"


@dataclass(frozen=True)
class Word:
    name: str
    mark: str
    place: int


class Words:
    def __init__(self, text: str) -> None:
        self._words = [
            Word(name := each.lstrip("!-<?+") or each[-1], each.removesuffix(name), place)
            for place, each in enumerate(text.split())
        ]
        self._by_start: dict[str, Word] = {}
        for word in reversed(self._words):
            self._by_start |= {word.name[:end].lower(): word for end in range(1, len(word.name))}
        self._by_start |= {word.name.lower(): word for word in self._words}

    def __iter__(self) -> Iterator[Word]:
        return iter(self._words)

    def find(self, text: str) -> Word | None:
        """The word that is spelt so, or else the first that begins so."""
        return self._by_start.get(text.lower())

    def after(self, word: Word | None) -> Word | None:
        place = 0 if word is None else word.place + 1
        return self._words[place] if place < len(self._words) else None


COMMANDS = Words("""
New Edit More M ~ Select !Save -Show Solve Enable Disable -Plot -Reset Compile Set !Dump Open Close -//
Redirect -Help -Quit -? !Next !Panel -Sample Clear -About Calcvoltagebases SetkVBase -BuildY -Get -Init
-Export !Fileedit -Voltages -Currents -Powers -Seqvoltages -Seqcurrents -Seqpowers -Losses -Phaselosses
-Cktlosses Allocateloads !Formedit -Totals !Capacity -Classes -Userclasses -Zsc -Zsc10 -ZscRefresh -Ysc
-puvoltages -VarValues -Varnames Buscoords MakeBusList !MakePosSeq !Reduce -Interpolate !AlignFile !TOP
-Rotate -Vdiff -Summary !Distribute -DI_plot -Comparecases -YearlyCurves !CD -Visualize -CloseDI !DOScmd
!Estimate Reconductor !_InitSnap !_SolveNoControl !_SampleControls !_DoControlActions !_ShowControlQueue
!_SolveDirect !_SolvePFlow -AddBusMarker -Uuids SetLoadAndGenKV !CvrtLoadshapes -NodeDiff !Rephase SetBusXY
!UpdateStorage !Obfuscate LatLongCoords BatchEdit !Pstcalc -Variable ReprocessBuses -ClearBusMarkers -RelCalc
var -Cleanup !FinishTimeStep -NodeList !Connect !Disconnect !Remove -CalcIncMatrix -CalcIncMatrix_O
-Refine_BusLevels -CalcLaplacian -ExportOverloads -ExportVViolations -Zsc012 -AllPCEatBus -AllPDEatBus
-TotalPowers -GISCoords ClearAll !COMHelp !NewActor !Wait !SolveAll !Abort !Clone
""")

OPTIONS = Words("""
type element -hour -sec -year frequency -stepsize mode -random -number -time class object -circuit !editor
+tolerance +maxiterations -h Loadmodel Loadmult -normvminpu -normvmaxpu -emergvminpu -emergvmaxpu -%mean
-%stddev -LDCurve -%growth -Genkw -Genpf -CapkVAR -Addtype Allowduplicates -Zonelock -UEweight -Lossweight
-UEregs -Lossregs Voltagebases -Algorithm -Trapezoidal -Autobuslist Controlmode ?Tracecontrol Genmult
-Defaultdaily -Defaultyearly Allocationfactors Cktmodel -Pricesignal -Pricecurve -Terminal Basefrequency
-Harmonics +Maxcontroliter -Bus !Datapath -KeepList -ReduceOption ?DemandInterval %Normal ?DIVerbose -Casename
-Markercode -Nodewidth ?Log ?Recorder ?Overloadreport ?Voltexceptionreport Cfactors -ShowExport
Numallociterations DefaultBaseFrequency -Markswitches -Switchmarkercode -Daisysize -Marktransformers
-TransMarkerCode -TransMarkerSize -LoadShapeClass EarthModel ?QueryLog -MarkCapacitors -MarkRegulators
-MarkPVSystems -MarkStorage -CapMarkerCode -RegMarkerCode -PVMarkerCode -StoreMarkerCode -CapMarkerSize
-RegMarkerSize -PVMarkerSize -StoreMarkerSize -NeglectLoadY -MarkFuses -FuseMarkerCode -FuseMarkerSize
-MarkReclosers -RecloserMarkerCode -RecloserMarkerSize -RegistryUpdate -MarkRelays -RelayMarkerCode
-RelayMarkerSize -ProcessTime -TotalTime -StepTime -SampleEnergyMeters +MinIterations -DSSVisualizationTool
-KeepLoad -Zmag -SeasonRating -SeasonSignal -LineTypes -EventLogDefault LongLineCorrection -ShowReports
-NumCPUs -NumCores -NumActors !ActiveActor !CPU -ActorProgress ?Parallel -ConcatenateReports -NUMANodes
""")

ARGUMENTS = {
    "SetkVBase": Words("Bus kVLL kVLN"),
    "SetBusXY": Words("Bus X Y"),
    "Reconductor": Words("Line1 Line2 LineCode Geometry !EditString NPhases"),
}

_ELEMENT = "BaseFreq Enabled Like"
_CARRIER = f"NormAmps EmergAmps FaultRate pctPerm Repair {_ELEMENT}"
_WIRE = "RDC RAC RUnits GMRAC GMRUnits Radius RadUnits NormAmps EmergAmps Diam Seasons Ratings CapRadius Like"
_INSULATION = "EpsR InsLayer DiaIns DiaCable"
_SWITCHED = "MonitoredObj MonitoredTerm SwitchedObj SwitchedTerm"
_INVERTER = f"""kVDC Kp PITol SafeVoltage SafeMode -DynamicEq -DynOut ControlMode AmpLimit AmpLimitGain
    -Spectrum {_ELEMENT}"""

_PROPERTIES = {
    "Vsource": f"""Bus1 BasekV pu Angle Frequency Phases MVASC3 MVASC1 X1R1 X0R0 Isc3 Isc1 R1 X1 R0 X0
        ScanType Sequence Bus2 Z1 Z0 Z2 puZ1 puZ0 puZ2 BaseMVA -Yearly -Daily -Duty Model puZIdeal -Spectrum
        {_ELEMENT}""",
    "Line": f"""Bus1 Bus2 LineCode Length Phases R1 X1 R0 X0 C1 C0 RMatrix XMatrix CMatrix Switch Rg Xg rho
        Geometry Units Spacing Wires EarthModel CNCables TSCables B1 B0 Seasons Ratings LineType
        {_CARRIER}""",
    "LineCode": """NPhases R1 X1 R0 X0 C1 C0 Units RMatrix XMatrix CMatrix BaseFreq NormAmps EmergAmps
        FaultRate PctPerm Repair Kron Rg Xg rho Neutral B1 B0 Seasons Ratings LineType Like""",
    "LineGeometry": """NConds NPhases Cond Wire X H Units NormAmps EmergAmps Reduce Spacing Wires CNCable
        TSCable CNCables TSCables Seasons Ratings LineType Like""",
    "LineSpacing": "NConds NPhases X H Units Like",
    "WireData": _WIRE,
    "CNData": f"k DiaStrand GMRStrand RStrand {_INSULATION} {_WIRE}",
    "TSData": f"DiaShield TapeLayer TapeLap {_INSULATION} {_WIRE}",
    "LoadShape": """NPts Interval Mult Hour Mean StdDev <CSVFile <SngFile <DblFile Action QMult UseActual PMax
        QMax SInterval MInterval PBase QBase PMult <PQCSVFile -MemoryMapping Interpolation Like""",
    "XYcurve": """NPts Points YArray XArray <CSVFile <SngFile <DblFile X Y XShift YShift XScale YScale
        Like""",
    "TCC_Curve": "NPts C_Array T_Array Like",
    "Load": f"""Phases Bus1 kV kW PF Model Yearly Daily Duty -Growth Conn kvar RNeut XNeut Status Class VMinpu
        VMaxpu VMinNorm VMinEmerg XfkVA AllocationFactor kVA %Mean %StdDev CVRWatts CVRVars kWh kWhDays
        CFactor -CVRCurve NumCust ZIPV %SeriesRL RelWeight VLowpu puXHarm XRHarm -Spectrum {_ELEMENT}""",
    "Transformer": f"""Phases Windings Wdg Bus Conn kV kVA Tap %R RNeut XNeut Buses Conns kVs kVAs Taps XHL
        XHT XLT XSCArray Thermal n m FLRise HSRise %LoadLoss %NoLoadLoss NormHkVA EmergHkVA Sub MaxTap MinTap
        NumTaps SubName %IMag ppm_Antifloat %Rs Bank XfmrCode XRConst X12 X13 X23 LeadLag -WdgCurrents Core
        RDCOhms Seasons Ratings {_CARRIER}""",
    "XfmrCode": """Phases Windings Wdg Conn kV kVA Tap %R RNeut XNeut Conns kVs kVAs Taps XHL XHT XLT XSCArray
        Thermal n m FLRise HSRise %LoadLoss %NoLoadLoss NormHkVA EmergHkVA MaxTap MinTap NumTaps %IMag
        ppm_Antifloat %Rs X12 X13 X23 RDCOhms Seasons Ratings Like""",
    "AutoTrans": f"""Phases Windings Wdg Bus Conn kV kVA Tap %R RDCOhms Core Buses Conns kVs kVAs Taps XHX XHT
        XXT XSCArray Thermal n m FLRise HSRise %LoadLoss %NoLoadLoss NormHkVA EmergHkVA Sub MaxTap MinTap
        NumTaps SubName %IMag ppm_Antifloat %Rs Bank XRConst LeadLag -WdgCurrents {_CARRIER}""",
    "RegControl": f"""Transformer Winding VReg Band PTRatio CTPrim R X Bus Delay Reversible RevVReg RevBand
        RevR RevX TapDelay ?DebugTrace MaxTapChange InverseTime TapWinding VLimit PTPhase RevThreshold
        RevDelay RevNeutral EventLog RemotePTRatio TapNum Reset LDC_Z Rev_Z Cogen {_ELEMENT}""",
    "Capacitor": f"Bus1 Bus2 Phases kvar kV Conn CMatrix Cuf R XL Harm NumSteps States {_CARRIER}",
    "CapControl": f"""Element Terminal Capacitor Type PTRatio CTRatio OnSetting OffSetting Delay VoltOverride
        VMax VMin DelayOff DeadTime CTPhase PTPhase VBus EventLog !UserModel !UserData pctMinkvar Reset
        ControlSignal {_ELEMENT}""",
    "Reactor": f"""Bus1 Bus2 Phases kvar kV Conn RMatrix XMatrix Parallel R X Rp Z1 Z2 Z0 Z RCurve LCurve LmH
        {_CARRIER}""",
    "Fault": f"Bus1 Bus2 Phases R %StdDev GMatrix OnTime Temporary MinAmps {_CARRIER}",
    "Generator": f"""Phases Bus1 kV kW PF kvar Model VMinpu VMaxpu Yearly Daily Duty DispMode DispValue Conn
        Status Class Vpu Maxkvar Minkvar PVFactor ForceOn kVA MVA Xd Xdp Xdpp H D !UserModel !UserData
        !ShaftModel !ShaftData DutyStart ?DebugTrace Balanced XRdp UseFuel FuelkWh %Fuel %Reserve Refuel
        -DynamicEq -DynOut -Spectrum {_ELEMENT}""",
    "PVSystem": f"""Phases Bus1 kV Irradiance Pmpp %Pmpp Temperature PF Conn kvar kVA %CutIn %CutOut EffCurve
        P-TCurve %R %X Model VMinpu VMaxpu Balanced LimitCurrent Yearly Daily Duty -TYearly -TDaily -TDuty
        Class !UserModel !UserData ?DebugTrace VarFollowInverter DutyStart WattPriority PFPriority %PMinNoVars
        %PMinkvarMax kvarMax kvarMaxAbs {_INVERTER}""",
    "Storage": f"""Phases Bus1 kV Conn kW kvar PF kVA %CutIn %CutOut EffCurve VarFollowInverter kvarMax
        kvarMaxAbs WattPriority PFPriority %PMinNoVars %PMinkvarMax kWRated %kWRated kWhRated kWhStored
        %Stored %Reserve State %Discharge %Charge %EffCharge %EffDischarge %IdlingkW %Idlingkvar %R %X Model
        VMinpu VMaxpu Balanced LimitCurrent Yearly Daily Duty DispMode DischargeTrigger ChargeTrigger
        TimeChargeTrig Class !DynaDLL !DynaData !UserModel !UserData ?DebugTrace {_INVERTER}""",
    "EnergyMeter": f"""Element Terminal !Action Option kVANormal kVAEmerg PeakCurrent -ZoneList LocalOnly Mask
        Losses LineLosses XfmrLosses SeqLosses 3PhaseLosses VBaseLosses -PhaseVoltageReport Int_Rate
        Int_Duration -SAIFI -SAIFIkW -SAIDI -CAIDI -CustInterrupts {_ELEMENT}""",
    "Sensor": f"""Element Terminal kVBase Clear kVs Currents kWs kvars Conn DeltaDirection %Error Weight
        {_ELEMENT}""",
    "Fuse": f"{_SWITCHED} FuseCurve RatedCurrent Delay Action Normal State {_ELEMENT}",
    "Recloser": f"""{_SWITCHED} NumFast PhaseFast PhaseDelayed GroundFast GroundDelayed PhaseTrip GroundTrip
        PhaseInst GroundInst Reset Shots RecloseIntervals Delay Action TDPhFast TDGrFast TDPhDelayed
        TDGrDelayed Normal State {_ELEMENT}""",
    "Relay": f"""{_SWITCHED} Type PhaseCurve GroundCurve PhaseTrip GroundTrip TDPhase TDGround PhaseInst
        GroundInst Reset Shots RecloseIntervals Delay OvervoltCurve UndervoltCurve kVBase 47%Pickup 46BaseAmps
        46%Pickup 46isqt Variable Overtrip Undertrip BreakerTime Action Z1Mag Z1Ang Z0Mag Z0Ang MPhase MGround
        EventLog ?DebugTrace DistReverse Normal State DOC_TiltAngleLow DOC_TiltAngleHigh DOC_TripSettingLow
        DOC_TripSettingHigh DOC_TripSettingMag DOC_DelayInner DOC_PhaseCurveInner DOC_PhaseTripInner
        DOC_TDPhaseInner DOC_P1Blocking {_ELEMENT}""",
    "SwtControl": f"SwitchedObj SwitchedTerm Action Lock Delay Normal State Reset {_ELEMENT}",
    "InvControl": f"""DERList Mode CombiMode VVC_Curve1 Hysteresis_Offset Voltage_CurveX_Ref AvgWindowLen
        VoltWatt_Curve DbVMin DbVMax ArGraLowV ArGraHiV DynReacAvgWindowLen DeltaQ_Factor
        VoltageChangeTolerance VarChangeTolerance VoltWattYAxis RateOfChangeMode LPFTau RiseFallLimit
        DeltaP_Factor EventLog RefReactivePower ActivePChangeTolerance MonVoltageCalc MonBus MonBusesVBase
        VoltWattCH_Curve WattPF_Curve WattVar_Curve VV_RefReactivePower PVSystemList VSetPoint ControlModel
        {_ELEMENT}""",
    "ExpControl": f"""PVSystemList VReg Slope VRegTau QBias VRegMin VRegMax QMaxLead QMaxLag EventLog
        DeltaQ_Factor PreferQ TResponse DERList {_ELEMENT}""",
    "StorageController": f"""Element Terminal MonPhase kWTarget kWTargetLow %kWBand kWBand %kWBandLow
        kWBandLow ElementList Weights ModeDischarge ModeCharge TimeDischargeTrigger TimeChargeTrigger %RatekW
        %RateCharge %Reserve kWhTotal kWTotal kWhActual kWActual kWNeed Yearly Daily Duty EventLog InhibitTime
        TUp TFlat TDn kWThreshold DispFactor ResetLevel Seasons SeasonTargets SeasonTargetsLow {_ELEMENT}""",
    "GenDispatcher": f"""Element Terminal kWLimit kWBand kvarLimit GenList Weights {_ELEMENT}""",
}
CLASSES = {name.lower(): name for name in _PROPERTIES}

UNUSED_CLASSES = {
    name.lower(): name
    for name in ("Monitor", "Spectrum", "TShape", "PriceShape", "GrowthShape", "DynamicExp")
}
"""They play no part in a power flow, so the engine never sees them."""


@cache
def properties(class_name: str) -> Words:
    return Words(_PROPERTIES[class_name])
