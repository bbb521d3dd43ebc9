package simulator

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"acgate/mapping"
	"acgate/mapping/profiles"
	"acgate/southbound/daikin"
)

// A boardLine is an indoor unit as its board sees it.
type boardLine struct {
	*Machine
	broken    bool
	lastHeard string // its status when the link broke
	// The unit keeps one setpoint and fan speed for cooling, and one for heating.
	// These are the ones that are not in use.
	otherModeSettings map[mapping.PointName]mapping.Value
	lastState         lineState
}

type lineState struct {
	power, filter, malfunction mapping.Value
	broken                     bool
}

func newBoardLine(m *Machine) *boardLine {
	l := &boardLine{Machine: m, otherModeSettings: map[mapping.PointName]mapping.Value{mapping.Setpoint: mapping.Number(20)}}
	l.takeNewCauses()
	return l
}

// takeNewCauses returns the causes that have arisen since it was last called.
func (l *boardLine) takeNewCauses() (causes uint16) {
	previous := l.lastState
	l.lastState = lineState{l.Value(mapping.Power), l.Value("alarm_filter"), l.Value("alarm_malfunction"), l.broken}
	causes |= either[uint16](l.lastState.power != previous.power, stateChanged, 0)
	causes |= either[uint16](l.lastState.broken && !previous.broken, linkFailed, 0)
	causes |= either[uint16](l.lastState.filter != previous.filter && l.lastState.filter.Is(mapping.Fault), filterDue, 0)
	return causes | either[uint16](l.lastState.malfunction != previous.malfunction && l.lastState.malfunction.Is(mapping.Fault), malfunctioned, 0)
}

// lineLimits is the answer to 320: every mode but ventilate, cooling at 18 to
// 32 °C, heating at 14 to 28 °C, and one fan with three steps and auto.
const lineLimits = "2" + "F780" + "2012" + "1C0E" + "30"

var (
	daikinModes  = map[string]mapping.Word{"0": mapping.FanMode, "1": mapping.Heat, "2": mapping.Cool, "3": mapping.Auto, "7": mapping.Dry}
	daikinSpeeds = []mapping.Word{mapping.Auto, "level_1", "level_2", "level_3", "level_4", "level_5"}
)

// status returns the data of a reply to 400, and of a notice.
func (l *boardLine) status() string {
	if l.broken {
		return l.lastHeard
	}
	flags := 0
	for _, name := range []mapping.PointName{
		"humidifier", mapping.Heater, mapping.Fan, "", "", mapping.Compressor, mapping.Power,
		"alarm_filter", "alarm_caution", "alarm_warning", "alarm_malfunction",
	} {
		v := l.Value(name)
		flags = flags<<1 | either(v.IsTrue() || mapping.IsActiveAlarm(v), 1, 0)
	}
	running := slices.IndexFunc([]mapping.Word{mapping.FanMode, mapping.Heat, mapping.Cool}, l.Value(mapping.RunningMode).Is)
	code, _ := l.Value(mapping.FaultCode).Text()
	fault, _ := profiles.DaikinFaultByte(code)
	degrees := func(name mapping.PointName) float64 {
		n, _ := l.Value(name).Number()
		return min(max(n, 0), 127)
	}
	return fmt.Sprintf("%03X%X%02X%s%03.0f%03.0f%d0", flags, running&15, fault, strings.Repeat("0", 12),
		degrees(mapping.Setpoint), degrees(mapping.RoomTemperature), max(slices.IndexFunc(daikinSpeeds, l.Value(mapping.FanSpeed).Is), 0))
}

func (l *boardLine) heats() bool { return l.Value(mapping.Mode).Is(mapping.Heat) }

// execute carries out a command for this line, and reports whether it could.
func (l *boardLine) execute(command daikin.Command, data string) (reply string, ok bool) {
	switch command {
	case daikin.ReadLimits:
		return lineLimits, true
	case daikin.SetPower:
		ok = strings.ContainsAny(data, "013")
		if ok {
			l.Set(mapping.Power, mapping.Bool(data != "0"))
			l.lastState.power = mapping.Bool(data != "0") // a commanded change is not reported as a cause
		}
		return "", ok
	case daikin.ResetFilter:
		l.Set(mapping.FilterReset, mapping.Bool(true))
		return "", true
	case daikin.SetMode:
		return "", l.setMode(daikinModes[data])
	case daikin.SetSetpoint:
		cool, _ := strconv.Atoi(data[:3]) // 0 is out of range
		heat, _ := strconv.Atoi(data[3:])
		ok = 18 <= cool && cool <= 32 && 14 <= heat && heat <= 28
		if ok {
			l.setForBothModes(mapping.Setpoint, mapping.Number(float64(cool)), mapping.Number(float64(heat)))
		}
		return "", ok
	default:
		ok = strings.ContainsAny(data[:1], "0135") && strings.ContainsAny(data[2:3], "0135")
		if ok {
			l.setForBothModes(mapping.FanSpeed, mapping.Choice(daikinSpeeds[data[0]-'0']), mapping.Choice(daikinSpeeds[data[2]-'0']))
		}
		return "", ok
	}
}

func (l *boardLine) setMode(mode mapping.Word) bool {
	if mode == "" {
		return false
	}
	if l.heats() != (mode == mapping.Heat) {
		for name, v := range l.otherModeSettings {
			l.otherModeSettings[name] = l.Value(name)
			l.Set(name, v)
		}
	}
	l.Set(mapping.Mode, mapping.Choice(mode))
	return true
}

func (l *boardLine) setForBothModes(name mapping.PointName, cooling, heating mapping.Value) {
	l.otherModeSettings[name] = either(l.heats(), cooling, heating)
	l.Set(name, either(l.heats(), heating, cooling))
}
