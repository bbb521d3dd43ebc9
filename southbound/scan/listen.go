package scan

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/mapping/profiles"
	"acgate/southbound/internal/monitor"
	"acgate/southbound/link"
	"acgate/southbound/ydt1363"
)

// Listening is the only stage of [Listen]. Its progress is in seconds.
const Listening Stage = "listening"

const (
	listenStep = 250 * time.Millisecond
	// shortestListen gives a fast master time to reach all its units.
	shortestListen = 5 * time.Second
	// wrongRateGarbage is how many bytes with no valid frame suggest that the rate is wrong.
	wrongRateGarbage = 64
)

// Listen finds the rate, the addresses and the dialects from another master's traffic,
// and sends nothing. It ends once that master has polled every unit a few times, or
// after the limit. Of the options, it ignores Addresses, Thorough and Single.
func Listen(ctx context.Context, o Options, limit time.Duration) (Result, error) {
	l := listener{Options: o, start: time.Now(), limit: limit}
	garbage := 0
	for try := 0; ; try++ {
		line := o.Line
		line.Baud = o.Bauds[try%len(o.Bauds)]
		// Other equipment on the wire looks like a wrong rate too, so each pass is more patient.
		survey, err := l.listenAt(ctx, line, time.Second<<(try/len(o.Bauds)))
		switch {
		case ctx.Err() != nil:
			return Result{}, errors.New("the scan was interrupted")
		case err != nil:
			return Result{}, err
		}
		garbage += survey.Garbage
		if survey.Requests+survey.Replies > 0 || l.isOver() {
			r := l.resultOf(survey, line)
			if !r.found() {
				return Result{}, l.nothingOverheard(survey, r, garbage)
			}
			return r, nil
		}
	}
}

type listener struct {
	Options
	start time.Time
	limit time.Duration
}

func (l listener) isOver() bool { return time.Since(l.start) >= l.limit }

// listenAt listens at one rate. It gives up on the rate when only garbage has come for some time.
func (l listener) listenAt(ctx context.Context, line link.Settings, patience time.Duration) (*monitor.Survey, error) {
	port, err := l.Open(ctx, line)
	if err != nil {
		return nil, err
	}
	defer port.Close()
	survey := monitor.NewSurvey(port, ydt1363.Timing{CharTime: line.CharTime(), Timeout: l.Timeout}, l.Catalog, link.Tap{Log: l.Log})
	var heardFor time.Duration // since the first byte
	for ctx.Err() == nil && !l.isOver() {
		if err := survey.Listen(listenStep); err != nil {
			return nil, err
		}
		frames := survey.Requests + survey.Replies
		if frames+survey.Garbage > 0 {
			heardFor += listenStep
		}
		l.Progress(Progress{
			Baud: line.Baud, Stage: Listening, Heard: len(survey.Findings()),
			Done: int(min(time.Since(l.start), l.limit).Seconds()), Total: int(l.limit.Seconds()),
		})
		isWrongRate := frames == 0 && survey.Garbage >= wrongRateGarbage && heardFor >= patience && len(l.Bauds) > 1
		if isWrongRate || (heardFor >= shortestListen && survey.IsComplete()) {
			break
		}
	}
	return survey, nil
}

func (l listener) resultOf(survey *monitor.Survey, line link.Settings) Result {
	r := Result{Line: line, Timeout: l.Timeout}
	for _, f := range survey.Findings() {
		switch {
		case len(r.Units) > 0 && r.Units[len(r.Units)-1].Address == f.Address:
			// Other equipment has the same address, with another device code.
		case len(f.Evidence.Replies) == 0:
			r.Doubts = append(r.Doubts, Doubt{f.Address, "the other master polls it, but no usable reply was heard; if it is slow, raise --timeout"})
		default:
			r.Units = append(r.Units, overheardUnit(f, l.Catalog))
		}
	}
	return r
}

func overheardUnit(f monitor.Finding, catalog *profiles.Catalog) Unit {
	e := f.Evidence
	verdict := catalog.RecogniseOverheard(e)
	u := Unit{Address: f.Address, Version: e.Version, CID1: e.CID1, Candidates: verdict.Candidates, Delay: f.Delay}
	switch nearest := catalog.Nearest(e); {
	case verdict.Profile != nil:
		u.Profile, u.Nameplate = verdict.Profile.Name, overheardNameplate(verdict.Profile, e)
		u.compare(verdict.Profile, e)
	case verdict.Near != nil:
		u.Near = verdict.Near.Name
		u.compare(verdict.Near, e)
	case len(u.Candidates) == 0 && nearest != nil:
		u.Nearest = nearest.Name
		u.compare(nearest, e)
	}
	return u
}

func overheardNameplate(profile *profiles.Profile, e profiles.Evidence) mapping.Nameplate {
	for _, read := range profile.Reads {
		if report, err := read.Decode(e.Replies[read.Query].Info); err == nil && report.Nameplate != nil {
			return *report.Nameplate
		}
	}
	return mapping.Nameplate{}
}

// nothingOverheard says what was heard, and what to check.
func (l listener) nothingOverheard(last *monitor.Survey, r Result, garbage int) error {
	var heard *fault.Kind
	var cause, advice string
	switch {
	case last.Requests > 0 && last.Replies > 0:
		cause = fmt.Sprintf("another master polls at %d baud, but no air conditioner was heard to answer it", r.Line.Baud)
		advice = "that this is the air conditioners' bus; if they are slow, raise --timeout"
	case last.Requests > 0:
		heard = fault.OnlyRequestsHeard
	case last.Replies > 0:
		heard = fault.OnlyRepliesHeard
	case garbage > 0:
		heard, advice = fault.OnlyNoiseHeard, "the parity, the A and B wires, and whether the rate is an unusual one that needs --baud"
		if l.Line.Properties().DialsIn {
			advice = heartbeatAdvice + "; then " + advice
		}
	default:
		heard, advice = fault.NothingHeard, "that the other master is running, and the wires; if it polls rarely, raise --duration; "+
			"if there is no other master, scan without --listen"
	}
	if heard != nil {
		cause, advice = heard.Cause.EN, cmp.Or(advice, heard.Advice.EN)
	}
	lines := []string{fmt.Sprintf("no unit found on %s: %s", l.Line.Port, cause), "What to check: " + advice}
	return errors.New(strings.Join(lines, "\n"))
}

// otherMasterError ends a scan that has met another master, and offers to listen instead.
func otherMasterError(line link.Settings) error {
	return fmt.Errorf("another master is polling %[1]s at %[2]d baud, so the scan stopped; %[3]s\n"+
		"To find the units from its traffic, without sending anything:\n  acgate scan %[1]s --listen --baud %[2]d",
		line.Port, line.Baud, fault.OtherMaster.Advice.EN)
}
