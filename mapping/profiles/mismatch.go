package profiles

import (
	"errors"
	"fmt"
	"slices"

	"acgate/mapping"
	"acgate/mapping/fault"
)

// ErrMisfit means that a reply does not have the layout that the profile
// describes. An error that wraps it also carries a fault that says how.
var ErrMisfit = errors.New("the reply does not fit the profile")

func (r *Read) mismatch(how *fault.Fault) error {
	return fmt.Errorf("%w: %s: %w", ErrMisfit, r.Query, how)
}

func (r *Read) lengthMismatch(kind *fault.Kind, actual, expected int) error {
	return r.mismatch(kind.New(fault.Int("actual", actual), fault.Int("expected", expected)))
}

func (r *Read) fieldMismatch(f *field, chars string) error {
	raw := fault.String("raw", fmt.Sprintf("%q", chars))
	switch {
	case f.constant != "":
		return r.mismatch(fault.ReplyConstant.New(raw, fault.String("expected", f.constant)))
	case f.point == nil:
		return r.mismatch(fault.ReplyNotBlank.New(raw))
	default:
		return r.mismatch(fault.ReplyField.New(raw, fault.String("point", f.point.Name)))
	}
}

// Mismatches describes each of a unit's replies that does not fit the profile.
func (p *Profile) Mismatches(e Evidence) (mismatches []mapping.ReplyMismatch) {
	for _, r := range p.Reads {
		reply, asked := e.Replies[r.Query]
		if !asked || reply.Refused || r.nameplates != nil {
			continue
		}
		_, err := r.Decode(reply.Info)
		if how, ok := fault.Of(err); ok {
			mismatches = append(mismatches, mapping.ReplyMismatch{
				Profile: p.Name, Command: r.Query.String(), Reply: reply.Info, How: how, Cures: r.cures(reply.Info),
			})
		}
	}
	return mismatches
}

// cures returns each override with which a reply would fit, the simplest first.
// The last one is always to ignore the command.
func (r *Read) cures(info string) (cures []mapping.Cure) {
	command := new(hexByte(r.Query.CID2))
	var overrides []ReadOverride
	for _, tail := range []*bool{nil, new(true)} {
		for _, flag := range []presence{"", always, never} {
			overrides = append(overrides, ReadOverride{Command: command, Tail: tail, DataFlag: flag})
		}
	}
	for _, o := range overrides {
		changed := new(*r)
		changed.applyOverride(o)
		report, err := changed.Decode(info)
		isRepeat := slices.ContainsFunc(cures, func(c mapping.Cure) bool { return slices.Equal(c.Readings, report.Readings) })
		if err == nil && !isRepeat {
			cures = append(cures, mapping.Cure{Override: o.String(), Readings: report.Readings})
		}
	}
	return append(cures, mapping.Cure{Override: ReadOverride{Command: command, Ignore: true}.String()})
}

// firstVendorCommand is the first CID2 that the standard leaves to vendors.
const firstVendorCommand = 0x80

// askForNearest returns a read that helps [Catalog.Nearest] for a unit with an
// unknown VER, or nil. A vendor's command is never asked, since it may be a write there.
func (c *Catalog) askForNearest(e Evidence) *Query {
	unknown := withVersionMatch(c.candidates(e), e.Version, otherVersion)
	if len(unknown) < len(c.candidates(e)) {
		return nil
	}
	for _, p := range unknown {
		standard := slices.DeleteFunc(slices.Clone(p.identifyingReads()), func(r *Read) bool { return r.Query.CID2 >= firstVendorCommand })
		if ask := e.firstUnasked(standard); ask != nil {
			return ask
		}
	}
	return nil
}

// Nearest returns the profile that a unit's replies come closest to, or nil if
// it has sent nothing that any profile reads. It only serves to explain why the
// unit is not recognised.
func (c *Catalog) Nearest(e Evidence) (nearest *Profile) {
	var best []int
	for _, p := range c.candidates(e) {
		a := p.assess(e)
		rank := []int{a.exact + a.loose + a.nearMisses(e) - len(a.refused), -int(p.versionMatch(e.Version)), a.score()}
		if a.fitting()+len(a.mismatched) > 0 && (nearest == nil || slices.Compare(rank, best) > 0) {
			nearest, best = p, rank
		}
	}
	return nearest
}

// nearMisses counts the replies that do not fit, but are at most two bytes longer or shorter
// than documented, as with a DATAFLAG or a short tail. That an override reads a reply would
// prove less, since a tail fits almost any long reply of another dialect.
func (a assessment) nearMisses(e Evidence) (n int) {
	const most = 4 // characters
	for _, r := range a.mismatched {
		length := len(e.Replies[r.Query].Info)
		if length > 0 && r.length()-most <= length && length <= r.length()+most {
			n++
		}
	}
	return n
}
