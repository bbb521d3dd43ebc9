package daikin

import (
	"errors"
	"log/slog"
	"slices"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
)

// A board is one configured board with its lines. Its methods serve both a cable and a
// call, which differ only in when they use them.
type board struct {
	worker  *Worker
	cfg     BoardConfig
	device  *mapping.Device
	lines   []*line
	log     *slog.Logger
	nullLog *fault.Tracker // see explainNulls
	session *session       // nil while the board is out of reach

	causes causes
}

func newBoard(w *Worker, cfg BoardConfig, device *mapping.Device, units []*mapping.Device) *board {
	b := &board{worker: w, cfg: cfg, device: device, log: w.Log.With("board", cfg.Name), nullLog: device.Faults.Child()}
	for i, d := range cfg.Devices {
		b.lines = append(b.lines, &line{
			unit:  unit{line: uint8(d.Line), fanLevels: newLevelSet(d.FanLevels), settleTime: w.SettleTime},
			board: b, device: units[i], overrides: d.Points, nullLog: units[i].Faults.Child(),
		})
	}
	return b
}

func (b *board) devices() []*mapping.Device {
	devices := []*mapping.Device{b.device}
	for _, l := range b.lines {
		devices = append(devices, l.device)
	}
	return devices
}

// setOffline takes the board and its units offline, with no log line.
func (b *board) setOffline(cause error) {
	b.device.SetOffline(cause.Error())
	for _, l := range b.lines {
		l.setOffline(cause)
	}
}

// offlineFaults are the faults that take a board offline.
var offlineFaults = []*fault.Kind{
	fault.BoardOffline, fault.BoardCallsFail, fault.BoardPasswordRefused, fault.BoardWrongOnPort, fault.BoardWrongAtNumber,
}

// raiseOffline raises the fault for why the board is offline, in place of any
// earlier one. The caller gives the kinds that suit its link.
func (b *board) raiseOffline(cause error, unreachable, wrongBoard *fault.Kind) {
	f := unreachable.New(fault.Err("cause", cause))
	if wrong, ok := errors.AsType[wrongBoardError](cause); ok {
		f = wrongBoard.New(fault.String("cause", cause.Error()), fault.String("id", wrong.found))
	} else if errors.Is(cause, ErrPassword) {
		f = fault.BoardPasswordRefused.New(fault.String("cause", cause.Error()))
	}
	for _, k := range offlineFaults {
		if k != f.Kind() {
			b.device.Faults.Forget(k)
		}
	}
	b.device.Faults.Raise(f.With(fault.String("board", b.cfg.Name)))
}

// ignoreUnsupported drops the error of a command that this board's firmware lacks or
// answers in another format, so that the other commands are still sent.
func (b *board) ignoreUnsupported(err error) error {
	if isUnsupported(err) {
		b.log.Debug("the board does not take a command", "error", err)
		return nil
	}
	return err
}

func (b *board) setClock() error { return b.ignoreUnsupported(b.session.setClock(b.worker.Zone)) }

func (b *board) readCauses() error {
	data, err := b.session.request(ReadCauses, "")
	var c causes
	if err == nil {
		c, err = parseCauses(data)
	}
	switch {
	case err == nil:
		b.device.Report(c.readings()...)
		b.failLines(c)
	case isUnsupported(err):
		b.causes = 0
		b.forget(ReadCauses, pointsOf(c.readings()), err)
	}
	return b.ignoreUnsupported(err)
}

// failLines takes offline each line that has a fault in the causes, unless its unit is
// known to be there.
func (b *board) failLines(c causes) {
	previous := b.causes
	b.causes = c
	for _, l := range b.lines {
		if c.ofLine(l.line)&^previous.ofLine(l.line) != 0 { // a new fault
			l.dropProof()
		}
		if err := l.fault(); err != nil {
			l.fail(err)
		}
	}
}

func pointsOf(readings []mapping.Reading) (points []mapping.PointName) {
	for _, r := range readings {
		points = append(points, r.Point)
	}
	return points
}

// findLines reads which lines have a unit and what each unit can do, and calls visit
// for each line that has no fault. If one line fails, the others go on.
func (b *board) findLines(visit func(*line) error) error { return b.findAmong(b.lines, visit) }

// findAmong is findLines for some of the lines.
func (b *board) findAmong(lines []*line, visit func(*line) error) error {
	counts, err := b.session.countUnits()
	counted := err == nil
	if err := b.ignoreUnsupported(err); err != nil {
		return err
	}
	for _, l := range lines {
		if l.fault() != nil {
			continue
		}
		err := errNoUnit
		if !counted || counts[l.line] > 0 {
			err = b.ignoreUnsupported(l.readLimits())
		}
		if err == nil {
			err = visit(l)
		}
		switch {
		case errors.Is(err, errNoUnit), isUnsupported(err):
			l.fail(err)
		case err != nil:
			return err
		}
	}
	return nil
}

func (b *board) readSetting(s *setting) error {
	readings, err := b.session.readSetting(s)
	switch {
	case err == nil:
		b.device.Report(readings...)
	case isUnsupported(err):
		var points []mapping.PointName
		for _, f := range s.points {
			points = append(points, f.Name)
		}
		b.forget(s.readCommand(), points, err)
	}
	return err
}

// neverReports reports whether the board is known to have every report off.
func (b *board) neverReports() bool {
	s := b.device.Snapshot()
	return !slices.ContainsFunc(Reports(), func(p mapping.PointName) bool { return s.Value(p) != mapping.Bool(false) })
}

// ReadyAt implements [control.Unit].
func (b *board) ReadyAt() (time.Time, bool) { return time.Time{}, true }

// Refresh implements [control.Unit].
func (b *board) Refresh(point mapping.PointName) error {
	return refusedRead(b.readSetting(settingOf(point)))
}

// Set implements [control.Unit].
func (b *board) Set(a mapping.Assignment) error { return b.session.writeSetting(a) }

// Verifiable implements [control.Unit].
func (b *board) Verifiable(mapping.Assignment) bool { return true }
