package profiles

import (
	"errors"
	"fmt"
	"slices"

	"acgate/mapping"
	"acgate/mapping/settings"
)

func (t *overrideApplier) overrideReads(overrides []ReadOverride) {
	for i, o := range overrides {
		key := settings.Key("reads").Index(i)
		if mistakes := o.Check(); mistakes != nil {
			t.report(key.Join(mistakes[0].Key), errors.New(mistakes[0].Message))
			continue
		}
		matches := func(r *Read) bool { return r.Query.CID2 == byte(*o.Command) }
		switch first := t.base.readOfCommand(*o.Command); {
		case first == nil:
			t.report(key.Join("command"), fmt.Errorf("%s does not read %02XH; it reads %s", t.Name, *o.Command, settings.List(t.base.commands())))
		case first.nameplates != nil && o.DataFlag != "":
			t.report(key.Join("dataflag"), fmt.Errorf("%02XH is a nameplate, which has no DATAFLAG", *o.Command))
		case o.Ignore:
			t.report(key.Join("ignore"), t.ignore(matches))
		default:
			for _, r := range t.Reads {
				if matches(r) {
					t.copyRead(r).applyOverride(o)
				}
			}
		}
	}
}

func (p *Profile) commands() (commands []string) {
	for _, r := range p.Reads {
		commands = append(commands, Query{CID2: r.Query.CID2}.String())
	}
	return slices.Compact(commands)
}

func (r *Read) applyOverride(o ReadOverride) {
	r.tail = valueOr(o.Tail, r.tail)
	if o.DataFlag != "" {
		r.MaxChars += o.DataFlag.widths()[0] - r.flagWidths[0]
		r.flagWidths, r.isFlagSure = o.DataFlag.widths(), true
	}
}

// ignore drops reads, so that their points stay null. Their parameters can no
// longer be written, because nothing would show that they mean what the profile says.
func (t *overrideApplier) ignore(matches func(*Read) bool) error {
	kept := slices.DeleteFunc(slices.Clone(t.Reads), matches)
	if !slices.ContainsFunc(kept, func(r *Read) bool { return r.Cadence == Readings }) {
		return fmt.Errorf("that leaves %s no reading to poll", t.Name)
	}
	for _, r := range t.Reads {
		if matches(r) {
			t.ignored = append(slices.Clip(t.ignored), r)
		}
	}
	t.Reads = kept
	for i := range t.features {
		f := &t.features[i]
		dependsOnIgnored := func(name mapping.PointName) bool {
			return slices.ContainsFunc(t.ignored, func(r *Read) bool { return r.HoldsParameter(name) })
		}
		if dependsOnIgnored(f.Name) || slices.ContainsFunc(f.ByMode, func(rule mapping.ModeRule) bool { return dependsOnIgnored(rule.StandsFor) }) {
			f.Writable = false
		}
	}
	return nil
}

// HoldsParameter reports whether the reply shows the layout that a write to the
// point relies on. Power and the clock are written alike in every dialect.
func (r *Read) HoldsParameter(name mapping.PointName) bool {
	return name != mapping.Power && name != mapping.Clock && slices.Contains(r.Points, name)
}
