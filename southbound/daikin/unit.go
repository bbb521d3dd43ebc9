package daikin

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/southbound/control"
)

// A unit is the indoor unit on one line. It remembers earlier statuses, because
// commands 630 and 640 carry values for both cooling and heating, while a status shows
// only those of the running mode.
type unit struct {
	line       uint8
	fanLevels  levelSet
	settleTime time.Duration
	limits     *limits // nil until they have been read

	latest   *status
	latestAt time.Time
	bySide   [2]*status // the latest seen on each side
	mode     mapping.Word
	modeAt   time.Time // when mode was set
	provenAt time.Time // when its replies last proved that it is there, although the board reports a fault
}

var errNoUnit = fault.BoardLineEmpty.Wrap(errors.New("the board finds no indoor unit on this line; check line, and the unit's remote-control wires"))

func (u *unit) lineData() string { return fmt.Sprint(u.line) }

// discover asks whether the line has a unit, and what it can do.
func (u *unit) discover(s *session) error {
	data, err := s.request(UnitNumber, u.lineData())
	if err != nil {
		return err
	}
	if newFieldReader(data, 2).hex(2) == noUnit {
		return errNoUnit
	}
	if data, err = s.request(ReadLimits, u.lineData()); err != nil {
		return err
	}
	l, err := parseLimits(data)
	if err == nil {
		l.fanLevels, u.limits = u.fanLevels, &l
	}
	return err
}

func (u *unit) limitsOrAssumed() limits {
	if u.limits == nil {
		return assumedLimits
	}
	return *u.limits
}

// requestStatus asks for the unit's status. The document allows unit 00 only.
func (u *unit) requestStatus(s *session) (status, error) {
	data, err := s.request(ReadStatus, u.lineData()+"00")
	if err != nil {
		return status{}, err
	}
	return parseStatus(data)
}

// read asks for the unit's status, and records it.
func (u *unit) read(s *session) ([]mapping.Reading, error) {
	st, err := u.requestStatus(s)
	if err != nil {
		return nil, err
	}
	return u.observe(st), nil
}

// reportedAs lists the running modes that a status shows for each mode that it has no
// code for.
var reportedAs = map[mapping.Word][]mapping.Word{
	mapping.Auto:      {mapping.Cool, mapping.Heat},
	mapping.Dry:       {mapping.Cool},
	mapping.Ventilate: {mapping.FanMode},
}

func (u *unit) modeMatchesStatus() bool {
	return u.latest != nil && (u.mode == u.latest.running || slices.Contains(reportedAs[u.mode], u.latest.running))
}

// isChangingMode reports whether the unit may still change to a mode that cannot be
// read back. Until it has, a setpoint could go to the wrong side.
func (u *unit) isChangingMode() bool {
	return reportedAs[u.mode] != nil && !u.modeMatchesStatus() && time.Now().Before(u.modeChangeDeadline())
}

func (u *unit) modeChangeDeadline() time.Time {
	return u.modeAt.Add(max(u.settleTime, control.DefaultSettleTime))
}

// readyAt returns when the unit can take its next write.
func (u *unit) readyAt() time.Time {
	if u.isChangingMode() {
		return u.modeChangeDeadline()
	}
	return time.Time{}
}

// presentMode returns the last mode that was set if the status matches it, and
// otherwise the running mode.
func (u *unit) presentMode() mapping.Word {
	if u.modeMatchesStatus() {
		return u.mode
	}
	return u.latest.running
}

// observe records a status, and returns the unit's readings.
func (u *unit) observe(st status) []mapping.Reading {
	u.latest, u.latestAt = &st, time.Now()
	if st.running != "" {
		u.bySide[sideOf(st.running)] = &st
	}
	if !u.modeMatchesStatus() && !u.isChangingMode() {
		u.mode = ""
	}
	return u.readings()
}

// readings returns the points of the latest status.
func (u *unit) readings() []mapping.Reading {
	readings := append(u.latest.readings(), mapping.Reading{Point: mapping.Mode, Value: choice(u.presentMode())})
	for i, r := range readings {
		if u.missingPart(r.Point) != nil {
			readings[i].Value = mapping.Null
		}
	}
	return readings
}

// resetState drops what may have changed while the unit was offline.
func (u *unit) resetState() {
	*u = unit{line: u.line, fanLevels: u.fanLevels, settleTime: u.settleTime, limits: u.limits}
}

// Verifiable reports whether a status shows for certain that a unit has a value.
func Verifiable(a mapping.Assignment) bool {
	word, _ := a.Value.Word()
	return a.Point != mapping.Mode || reportedAs[word] == nil
}

// isAmbiguous is [control.AmbiguousReader.IsAmbiguous]. A status that shows cool
// may mean dry or auto, and likewise for heat and fan.
func (u *unit) isAmbiguous(a mapping.Assignment) bool {
	return a.Point == mapping.Mode && (u.latest == nil || a.Value.Is(u.latest.running))
}

// isReadBack reports whether the executor reads the unit after this write.
func isReadBack(a mapping.Assignment) bool {
	return Verifiable(a) && mapping.MustLookup(a.Point).Kind != mapping.KindButton
}

// set sends one set command. The error is as [control.Unit.Set] defines it.
func (u *unit) set(s *session, a mapping.Assignment) error {
	// Someone at the remote control may have changed the mode since the last status.
	if mapping.FollowsMode(a.Point) && time.Since(u.latestAt) > noticeInterval {
		if _, err := u.read(s); err != nil {
			return asWriteError(unsent(err))
		}
	}
	command, data, err := u.encode(a)
	if err == nil {
		err = s.set(command, u.lineData()+data)
	}
	if a.Point != mapping.Mode {
		return err
	}
	switch {
	case err == nil:
		u.mode, _ = a.Value.Word()
		u.modeAt = time.Now()
	case errors.Is(err, mapping.ErrNoAnswer): // the unit may be in the old mode or in the new one
		u.mode = ""
	}
	return err
}

func (u *unit) encode(a mapping.Assignment) (Command, string, error) {
	switch {
	case a.Point == mapping.Power && a.Value.IsTrue():
		return SetPower, "1", nil
	case a.Point == mapping.Power:
		return SetPower, "0", nil
	case a.Point == mapping.StaggeredStart:
		return SetPower, "3", nil
	case a.Point == mapping.FilterReset:
		return ResetFilter, "", nil
	case u.limits == nil:
		return "", "", fmt.Errorf("%w: the board has not told this unit's limits", mapping.ErrNotSent)
	case a.Point == mapping.Mode:
		return SetMode, fmt.Sprint(codeOf(modeCodes, a.Value)), nil
	case u.latest == nil || u.latest.running == "":
		return "", "", fmt.Errorf("%w: the unit's mode is unknown, and it decides what %s means", mapping.ErrNotSent, a.Point)
	case a.Point == mapping.Setpoint:
		data, err := u.setpoints(intValue(a.Value))
		return SetSetpoint, data, err
	default:
		return SetFans, u.fans(slices.Index(fanPoints[:], a.Point), codeOf(fanCodes, a.Value)), nil
	}
}

// valuesToKeep returns the status whose values a side must keep during a write, or nil
// if the side gets the new values. In auto mode both sides get them, because the unit
// may change between cooling and heating at any time.
func (u *unit) valuesToKeep(s side) *status {
	if mode := u.presentMode(); mode == mapping.Auto || sideOf(mode) == s {
		return nil
	}
	return u.bySide[s]
}

func (u *unit) setpoints(wanted int) (data string, err error) {
	if allowed := u.limits.setpoints[sideOf(u.presentMode())]; allowed.clamp(wanted) != wanted {
		return "", fmt.Errorf("%w: %d is outside the range %d to %d °C", mapping.ErrBadValue, wanted, allowed.low, allowed.high)
	}
	for _, s := range []side{cooling, heating} {
		value := wanted
		if kept := u.valuesToKeep(s); kept != nil {
			value = kept.setpoint
		}
		data += fmt.Sprintf("%03d", u.limits.setpoints[s].clamp(value))
	}
	return data, nil
}

func (u *unit) fans(fan, wanted int) (data string) {
	for _, s := range []side{cooling, heating} {
		speeds := u.latest.fans
		speeds[fan] = wanted
		if kept := u.valuesToKeep(s); kept != nil {
			speeds = kept.fans
		}
		data += fmt.Sprintf("%d%d", u.limits.nearestSpeed(0, speeds[0]), u.limits.nearestSpeed(1, speeds[1]))
	}
	return data
}
