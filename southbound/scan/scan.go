// Package scan finds what is on a bus, with reads alone.
//
// Waiting out the timeout at each empty address would take two minutes. But a
// reply names its address, so the sweep asks 4FH of one address after another,
// and still records a slow unit's reply after it has moved on. On two wires such a
// reply may collide with a later request, so the addresses around any garbage are asked
// again, with longer waits each time. Each unit is then confirmed on a quiet line,
// and only after that asked for its dialect.
//
// Some firmware ignores 4FH, so silent addresses are asked 42H too. That doubles the
// time, so it is done for the first few, and for the rest only if nothing else is found.
// Some firmware ignores a frame with another VER than its own. Each VER takes a sweep, so
// the others are tried only if nothing answers, or if the scan is thorough.
package scan

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"acgate/mapping"
	"acgate/mapping/profiles"
	"acgate/southbound/link"
	"acgate/southbound/ydt1363"
)

// UsualBauds returns the rates that the documents name, likeliest first.
func UsualBauds() []int { return []int{9600, 19200, 4800, 2400, 1200} }

// previewAddresses is how many addresses are tried at a rate or with a VER, to see
// whether it is worth a sweep. Most units keep a low one.
const previewAddresses = 8

// fallbackAddresses is how many addresses are always asked 42H if they ignore 4FH.
const fallbackAddresses = 32

// Options say where and how to look.
type Options struct {
	Line      link.Settings
	Bauds     []int // tried until one finds something
	Addresses []byte
	Timeout   time.Duration  // that a unit may take to begin its reply
	Gap       *time.Duration // the silence before each request; nil for the usual one
	Thorough  bool           // wait out the timeout at every address
	Single    bool           // ask a lone unit for its address, and sweep nothing
	Catalog   *profiles.Catalog

	Open     func(context.Context, link.Settings) (link.Port, error)
	Progress func(Progress)
	Log      *slog.Logger
}

// A Stage is a part of the work at one rate.
type Stage string

// The stages.
const (
	Sweeping    Stage = "sweeping"
	Retrying    Stage = "sweeping with 42H"
	Rechecking  Stage = "checking around garbage"
	Identifying Stage = "identifying"
)

// Progress is how far a stage has come.
type Progress struct {
	Baud        int
	Stage       Stage
	Done, Total int
	Heard       int // addresses that have answered
}

// A Unit is a unit that was found and confirmed.
type Unit struct {
	Address    byte
	Version    byte
	CID1       byte
	Profile    mapping.ProfileName   // "" unless it is sure
	Candidates []mapping.ProfileName // if it is not
	// Near fits but for one command, and Nearest is the closest profile if none does.
	Near, Nearest mapping.ProfileName
	Mismatches    []mapping.ReplyMismatch // of whichever of the three profiles is set
	Unanswered    []string                // that profile's reads that the unit refuses or ignores, such as "42H"
	Tunnel        bool                    // the dialect can reach a Daikin board's own commands
	Nameplate     mapping.Nameplate
	Delay         time.Duration // before its reply begins
}

// A Doubt is an address at which something was heard, but no unit that can be relied on.
type Doubt struct {
	Address byte
	Why     string
}

// A Result is what was found at one rate.
type Result struct {
	Line    link.Settings
	Timeout time.Duration  // long enough for the slowest unit
	Gap     *time.Duration // what the units need, or else what was given; nil for the usual one
	Units   []Unit
	Board   *Board
	Doubts  []Doubt

	activity lineActivity
}

func (r Result) found() bool { return len(r.Units) > 0 || r.Board != nil }

// Run scans a port. If it finds nothing, the error says what it heard and what
// to check.
func Run(ctx context.Context, o Options) (Result, error) {
	var emptyResults []Result
	for bauds := slices.Clone(o.Bauds); len(bauds) > 0; bauds = bauds[1:] {
		if len(emptyResults) == 1 && len(bauds) > 1 {
			if err := o.promoteLikeliest(ctx, bauds); err != nil {
				return Result{}, err
			}
		}
		result, err := o.atBaud(ctx, bauds[0], o.search)
		if err != nil || result.found() {
			return result, err
		}
		emptyResults = append(emptyResults, result)
		if result.activity.kind() == validReplies { // so this is the bus's rate
			return Result{}, nothingFound(o, emptyResults)
		}
	}
	for i, empty := range emptyResults {
		if empty.activity.kind() > echo || o.Thorough { // a thorough search has sent every probe
			continue
		}
		result, err := o.atBaud(ctx, empty.Line.Baud, o.searchAgain)
		if err != nil || result.found() {
			return result, err
		}
		if result.activity.kind() > empty.activity.kind() {
			emptyResults[i] = result
		}
		if result.activity.kind() == validReplies {
			break
		}
	}
	return Result{}, nothingFound(o, emptyResults)
}

// notAsked42H returns the addresses that a search leaves out when it falls back to 42H.
func (o Options) notAsked42H() []byte {
	if o.Thorough || o.Single {
		return nil
	}
	return o.Addresses[min(len(o.Addresses), fallbackAddresses):]
}

// searchAgain sends the probes that a search leaves out to save time. Only at the first
// rate do all addresses get them, since that would take many minutes at the low rates.
func (o Options) searchAgain(l *line, r *Result) (err error) {
	count := previewAddresses
	if l.baud == o.Bauds[0] && !o.Single {
		count = len(o.Addresses)
		err = o.findAddresses(l, r, analogProbe, o.notAsked42H())
	}
	if err == nil && !l.activity.validReplies {
		err = o.tryOtherVersions(l, r, count)
	}
	if err != nil {
		return err
	}
	return l.identify(o.Catalog, r)
}

// tryOtherVersions probes the first few silent addresses with each other VER that a
// profile lists. If a unit answers, the remaining addresses get its VER too.
func (o Options) tryOtherVersions(l *line, r *Result, count int) error {
	tried := []byte{usualVersion}
	for _, profile := range o.Catalog.All() {
		for _, version := range profile.Versions() {
			if slices.Contains(tried, version) {
				continue
			}
			tried = append(tried, version)
			kind, silent, heard := probeKind{version, ydt1363.GetVersion}, l.silent(o.Addresses, r), len(l.answers)
			first := silent[:min(count, len(silent))]
			err := o.findAddresses(l, r, kind, first)
			if err == nil && len(l.answers) > heard {
				err = o.findAddresses(l, r, kind, silent[len(first):])
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// silent returns those of the addresses from which nothing has been heard.
func (l *line) silent(addresses []byte, r *Result) []byte {
	return slices.DeleteFunc(slices.Clone(addresses), func(a byte) bool {
		return l.answered(a) || l.strangers[a] != nil || slices.ContainsFunc(r.Doubts, func(d Doubt) bool { return d.Address == a })
	})
}

// promoteLikeliest tries a few addresses at each rate, and moves to the front the first
// rate at which something answers. A whole sweep at a low rate takes over a minute.
func (o Options) promoteLikeliest(ctx context.Context, bauds []int) error {
	if o.Single || len(o.Addresses) <= previewAddresses {
		return nil
	}
	o.Addresses = o.Addresses[:previewAddresses]
	for i, baud := range bauds {
		answered := false
		_, err := o.atBaud(ctx, baud, func(l *line, r *Result) error {
			err := o.explore(l, r)
			answered = r.Board != nil || l.activity.validReplies
			return err
		})
		if err != nil || answered {
			copy(bauds[1:], bauds[:i])
			bauds[0] = baud
			return err
		}
	}
	return nil
}

// atBaud does some work with the port open at one rate.
func (o Options) atBaud(ctx context.Context, baud int, work func(*line, *Result) error) (Result, error) {
	r := Result{Line: o.Line, Timeout: o.Timeout, Gap: o.Gap}
	r.Line.Baud = baud
	port, err := o.Open(ctx, r.Line)
	if err != nil {
		return r, err
	}
	defer port.Close()
	defer context.AfterFunc(ctx, func() { port.Close() })()
	if caveat := link.Caveat(port); caveat != "" && baud == o.Bauds[0] {
		o.Log.Warn(caveat)
	}

	l := newLine(port, r.Line, o)
	err = work(l, &r)
	r.activity = l.activity
	switch {
	case ctx.Err() != nil:
		return r, errors.New("the scan was interrupted")
	case errors.Is(err, ydt1363.ErrOtherMaster):
		return r, otherMasterError(r.Line)
	case errors.Is(err, ydt1363.ErrLineBusy): // or this is the wrong rate for a busy bus
		r.activity.endlessGarbage = true
		return r, nil
	default:
		return r, err
	}
}

func (o Options) search(l *line, r *Result) error {
	if err := o.explore(l, r); err != nil {
		return err
	}
	return l.identify(o.Catalog, r)
}

// explore looks for a board, and failing that for addresses that answer.
func (o Options) explore(l *line, r *Result) (err error) {
	r.Board, err = l.findBoard()
	if err != nil || r.Board != nil {
		return err
	}
	if err := o.findAddresses(l, r, usualProbe, o.Addresses); err != nil || o.Single {
		return err
	}
	// On a line that gives only garbage, as at the wrong rate, another sweep would only take time.
	if l.activity.validReplies || len(r.Doubts) == 0 {
		err = o.findAddresses(l, r, analogProbe, l.silent(o.Addresses[:len(o.Addresses)-len(o.notAsked42H())], r))
		switch {
		case err != nil:
		case o.Thorough:
			err = o.tryOtherVersions(l, r, len(o.Addresses))
		case !l.activity.validReplies && l.baud == o.Bauds[0]:
			err = o.tryOtherVersions(l, r, previewAddresses)
		}
	}
	if err != nil || l.activity.validReplies {
		return err
	}
	return l.askAddressZero()
}

// findAddresses sends some addresses one kind of probe, with each device code.
func (o Options) findAddresses(l *line, r *Result, kind probeKind, addresses []byte) (err error) {
	l.kind, l.versionsSent[kind.version], addresses = kind, true, slices.Clone(addresses)
	for i, cid1 := range l.cid1s {
		l.cid1 = cid1
		if i > 0 {
			for _, address := range addresses {
				delete(l.asked, address)
			}
		}
		var garbled []byte
		if o.Single {
			err = l.askLoneUnit()
		} else {
			garbled, err = l.sweep(addresses, o.Thorough)
		}
		for _, address := range garbled {
			r.Doubts = append(r.Doubts, o.garbageDoubt(address))
		}
		if err != nil {
			return err
		}
		// The next device code is only tried where nothing was heard.
		addresses = slices.DeleteFunc(addresses, func(a byte) bool { return l.answered(a) || slices.Contains(garbled, a) })
	}
	return nil
}
