package daikin

import (
	"fmt"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/mapping/profiles"
)

// A line is a unit under a board, with its device.
type line struct {
	unit
	board     *board
	device    *mapping.Device
	overrides []profiles.PointOverride
	nullLog   *fault.Tracker // see explainNulls

	modelLimits limits    // the limits in the device's present model
	noticeAt    time.Time // of its latest notice, whether that fitted or not
	polled      status    // the latest reply to [line.pollDespiteFault]
	polledAt    time.Time
}

func (l *line) readLimits() error {
	if err := l.discover(l.board.session); err != nil {
		return err
	}
	if *l.limits != l.modelLimits {
		l.modelLimits = *l.limits
		model, mistakes := unitModel(l.modelLimits, l.overrides)
		l.device.SetModel(model)
		l.device.Faults.Forget(fault.BoardLimitsExceeded)
		for _, m := range mistakes {
			l.device.Faults.Raise(fault.BoardLimitsExceeded.New(fault.String("error", m.Message)))
		}
	}
	return nil
}

// fault returns the fault that the board reports for the line, or nil. A cause may stay set
// after the fault is over, so it does not count while the line's notices come. A reply to
// 400 may come from the board's memory, so it is such proof only if it has changed.
func (l *line) fault() error {
	if !isOverdue(l.noticeAt) || time.Since(l.provenAt) < proofLifetime {
		return nil
	}
	return l.board.causes.lineFault(l.line)
}

func (l *line) report(readings []mapping.Reading) {
	explainNulls(l.device, l.nullLog, pointsOf(readings), l.nullReasons())
	l.device.Report(readings...)
	l.device.Faults.Clear(fault.BoardUnitOffline)
}

func (l *line) refresh() error {
	readings, err := l.read(l.board.session)
	// If a notice has reported a line fault meanwhile, the status is out of date.
	if err == nil {
		err = l.fault()
	}
	if err == nil {
		l.report(readings)
	}
	return err
}

// fail takes the line offline for a fault of its own.
func (l *line) fail(cause error) {
	l.device.Faults.Raise(l.offlineFault(cause))
	l.setOffline(cause)
	l.dropWrites(cause.Error())
}

func (l *line) dropWrites(why string) {
	l.device.Bus.Queue.Drop(l.device, fmt.Errorf("%w: %s", mapping.ErrOffline, why))
}

func (l *line) offlineFault(cause error) *fault.Fault {
	return fault.BoardUnitOffline.New(fault.Err("cause", cause), fault.Int("line", l.line))
}

// setOffline takes the line offline, with no log line.
func (l *line) setOffline(cause error) {
	l.resetState()
	l.device.Faults.Forget(fault.BoardLinePolled)
	l.device.Faults.Record(l.offlineFault(cause))
	l.device.SetOffline(cause.Error())
	l.board.worker.executor.Abandon(l.device)
}

// ReadyAt implements [control.Unit].
func (l *line) ReadyAt() (time.Time, bool) { return l.readyAt(), l.device.Snapshot().IsOnline() }

// Refresh implements [control.Unit]. It sends a request, because the next notice may
// still hold the values from before the write.
func (l *line) Refresh(mapping.PointName) error { return refusedRead(l.refresh()) }

// IsAmbiguous implements [control.AmbiguousReader].
func (l *line) IsAmbiguous(a mapping.Assignment) bool { return l.isAmbiguous(a) }

// Verifiable implements [control.Unit]. A board that has lost the unit might read a write back from its memory.
func (l *line) Verifiable(a mapping.Assignment) bool { return Verifiable(a) && !l.needsProof() }

// Set implements [control.Unit].
func (l *line) Set(a mapping.Assignment) error {
	// A board that has restarted answers F30. If that answer to a write were damaged, the write
	// would fail, because it may not be repeated. A read may be, so a read renews the login.
	s := l.board.session
	if time.Since(s.obeyedAt) > noticeInterval {
		if _, err := l.read(s); isLost(err) {
			return asWriteError(unsent(err))
		}
	}
	err := l.set(s, a)
	if err == nil && !isReadBack(a) {
		_ = l.refresh() // shows the write's effect; the write has succeeded even if this fails
	}
	return err
}
