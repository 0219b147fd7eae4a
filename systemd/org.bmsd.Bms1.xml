<!DOCTYPE node PUBLIC "-//freedesktop//DTD D-BUS Object Introspection 1.0//EN"
  "http://www.freedesktop.org/standards/dbus/1.0/introspect.dtd">
<!-- The interfaces of org.bmsd.Bms1. docs/dbus.md and docs/values.md describe their members. -->
<node>
  <interface name="org.bmsd.Pack1">
    <property name="Name" type="s" access="read"/>
    <property name="Simulated" type="b" access="read"/>
    <property name="Valid" type="b" access="read"/>
    <property name="State" type="s" access="read"/>
    <property name="Voltage" type="d" access="read"/>
    <property name="Current" type="d" access="read"/>
    <property name="Power" type="d" access="read"/>
    <property name="StateOfCharge" type="d" access="read"/>
    <property name="StateOfChargeUncertainty" type="d" access="read"/>
    <property name="StateOfHealth" type="d" access="read"/>
    <property name="Capacity" type="d" access="read"/>
    <property name="RemainingCharge" type="d" access="read"/>
    <property name="RemainingEnergy" type="d" access="read"/>
    <property name="EnergyIn" type="d" access="read"/>
    <property name="EnergyOut" type="d" access="read"/>
    <property name="Cycles" type="d" access="read"/>
    <property name="TimeToFull" type="d" access="read"/>
    <property name="TimeToEmpty" type="d" access="read"/>
    <property name="TimeSinceAnchor" type="d" access="read"/>
    <property name="CellMinVoltage" type="d" access="read"/>
    <property name="CellMinNumber" type="u" access="read"/>
    <property name="CellMinString" type="s" access="read"/>
    <property name="CellMaxVoltage" type="d" access="read"/>
    <property name="CellMaxNumber" type="u" access="read"/>
    <property name="CellMaxString" type="s" access="read"/>
    <property name="CellSpread" type="d" access="read"/>
    <property name="CellsBalancing" type="d" access="read"/>
    <property name="TemperatureMin" type="d" access="read"/>
    <property name="TemperatureMinNumber" type="u" access="read"/>
    <property name="TemperatureMax" type="d" access="read"/>
    <property name="TemperatureMaxNumber" type="u" access="read"/>
    <property name="ChargeAllowed" type="b" access="read"/>
    <property name="DischargeAllowed" type="b" access="read"/>
    <property name="ChargeStage" type="s" access="read"/>
    <property name="ChargeVoltageLimit" type="d" access="read"/>
    <property name="ChargeVoltageLimitReason" type="s" access="read"/>
    <property name="ChargeCurrentLimit" type="d" access="read"/>
    <property name="ChargeCurrentLimitReason" type="s" access="read"/>
    <property name="DischargeCurrentLimit" type="d" access="read"/>
    <property name="DischargeCurrentLimitReason" type="s" access="read"/>
    <property name="DischargeVoltageLimit" type="d" access="read"/>
    <property name="Faults" type="a(ssbssuuudd)" access="read"/>
    <method name="Connect"/>
    <method name="Disconnect"/>
    <method name="ClearFaults"/>
    <method name="Reload"/>
    <method name="Simulate">
      <arg type="s" name="line" direction="in"/>
      <arg type="s" name="output" direction="out"/>
    </method>
    <method name="GetBlackBox">
      <arg type="t" name="seq" direction="in"/>
      <arg type="s" name="csv" direction="out"/>
    </method>
    <method name="GetState">
      <arg type="s" name="json" direction="out"/>
    </method>
    <method name="GetCells">
      <arg type="s" name="json" direction="out"/>
    </method>
    <method name="GetEvents">
      <arg type="t" name="after_seq" direction="in"/>
      <arg type="u" name="count" direction="in"/>
      <arg type="s" name="json" direction="out"/>
    </method>
    <method name="GetLatestEvents">
      <arg type="u" name="count" direction="in"/>
      <arg type="s" name="json" direction="out"/>
    </method>
    <method name="ListBlackBoxes">
      <arg type="s" name="json" direction="out"/>
    </method>
    <signal name="Event">
      <arg type="t" name="seq"/>
      <arg type="x" name="time_ms"/>
      <arg type="s" name="type"/>
      <arg type="s" name="code"/>
      <arg type="s" name="level"/>
      <arg type="s" name="string"/>
      <arg type="u" name="module"/>
      <arg type="u" name="cell"/>
      <arg type="d" name="value"/>
      <arg type="d" name="limit"/>
      <arg type="s" name="message"/>
    </signal>
  </interface>
  <interface name="org.bmsd.String1">
    <property name="Name" type="s" access="read"/>
    <property name="Valid" type="b" access="read"/>
    <property name="State" type="s" access="read"/>
    <property name="Voltage" type="d" access="read"/>
    <property name="Current" type="d" access="read"/>
    <property name="Power" type="d" access="read"/>
    <property name="LoadVoltage" type="d" access="read"/>
    <property name="StateOfCharge" type="d" access="read"/>
    <property name="StateOfChargeUncertainty" type="d" access="read"/>
    <property name="StateOfHealth" type="d" access="read"/>
    <property name="Capacity" type="d" access="read"/>
    <property name="RemainingCharge" type="d" access="read"/>
    <property name="RemainingEnergy" type="d" access="read"/>
    <property name="EnergyIn" type="d" access="read"/>
    <property name="EnergyOut" type="d" access="read"/>
    <property name="Cycles" type="d" access="read"/>
    <property name="TimeToFull" type="d" access="read"/>
    <property name="TimeToEmpty" type="d" access="read"/>
    <property name="TimeSinceAnchor" type="d" access="read"/>
    <property name="WeakestCell" type="u" access="read"/>
    <property name="SelfDischargingCell" type="u" access="read"/>
    <property name="CellMinVoltage" type="d" access="read"/>
    <property name="CellMinNumber" type="u" access="read"/>
    <property name="CellMaxVoltage" type="d" access="read"/>
    <property name="CellMaxNumber" type="u" access="read"/>
    <property name="CellSpread" type="d" access="read"/>
    <property name="CellsBalancing" type="d" access="read"/>
    <property name="TemperatureMin" type="d" access="read"/>
    <property name="TemperatureMinNumber" type="u" access="read"/>
    <property name="TemperatureMax" type="d" access="read"/>
    <property name="TemperatureMaxNumber" type="u" access="read"/>
    <property name="Suspect" type="b" access="read"/>
    <property name="ChargeAllowed" type="b" access="read"/>
    <property name="DischargeAllowed" type="b" access="read"/>
    <property name="ChargeClosed" type="b" access="read"/>
    <property name="DischargeClosed" type="b" access="read"/>
    <property name="ChargeStage" type="s" access="read"/>
    <property name="ChargeVoltageLimit" type="d" access="read"/>
    <property name="ChargeVoltageLimitReason" type="s" access="read"/>
    <property name="ChargeCurrentLimit" type="d" access="read"/>
    <property name="ChargeCurrentLimitReason" type="s" access="read"/>
    <property name="DischargeCurrentLimit" type="d" access="read"/>
    <property name="DischargeCurrentLimitReason" type="s" access="read"/>
    <property name="DischargeVoltageLimit" type="d" access="read"/>
    <property name="CellVoltages" type="ad" access="read"/>
    <property name="Temperatures" type="ad" access="read"/>
    <property name="CellStatesOfCharge" type="ad" access="read"/>
    <property name="CellCapacities" type="ad" access="read"/>
    <property name="CellResistances" type="ad" access="read"/>
    <property name="CellChargesBled" type="ad" access="read"/>
    <property name="ModuleVoltages" type="ad" access="read"/>
    <property name="DieTemperatures" type="ad" access="read"/>
    <property name="ModuleCells" type="ad" access="read"/>
    <property name="ModuleSensors" type="ad" access="read"/>
    <property name="Balancing" type="au" access="read"/>
    <property name="Aux" type="a{sd}" access="read"/>
    <method name="Connect"/>
    <method name="Disconnect"/>
    <method name="ClearFaults"/>
    <method name="Balance">
      <arg type="s" name="mode" direction="in"/>
      <arg type="u" name="cell" direction="in"/>
      <arg type="u" name="duration_s" direction="in"/>
    </method>
    <method name="ReadIdentity">
      <arg type="u" name="module" direction="in"/>
      <arg type="a(usss)" name="rows" direction="out"/>
    </method>
    <method name="ReadRegisters">
      <arg type="u" name="module" direction="in"/>
      <arg type="a(usss)" name="rows" direction="out"/>
    </method>
    <method name="SelfTest">
      <arg type="u" name="module" direction="in"/>
      <arg type="a(usss)" name="rows" direction="out"/>
    </method>
    <method name="SetOutput">
      <arg type="s" name="name" direction="in"/>
      <arg type="b" name="level" direction="in"/>
    </method>
    <method name="Sleep">
      <arg type="u" name="module" direction="in"/>
    </method>
    <method name="Wake">
      <arg type="u" name="module" direction="in"/>
    </method>
    <method name="I2cTransfer">
      <arg type="u" name="module" direction="in"/>
      <arg type="y" name="address" direction="in"/>
      <arg type="ay" name="write" direction="in"/>
      <arg type="u" name="read_size" direction="in"/>
      <arg type="ay" name="read" direction="out"/>
    </method>
    <method name="ChipCommand">
      <arg type="u" name="module" direction="in"/>
      <arg type="s" name="name" direction="in"/>
      <arg type="s" name="arguments" direction="in"/>
      <arg type="b" name="confirmed" direction="in"/>
      <arg type="a(usss)" name="rows" direction="out"/>
    </method>
  </interface>
</node>
