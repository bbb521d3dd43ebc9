package profiles

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"acgate/mapping"
)

// gather asks a unit until recognition ends.
func gather(c *Catalog, version byte, replies map[Query]string) (Evidence, Verdict) {
	e := Evidence{Version: version, Replies: map[Query]Reply{}}
	for {
		v := c.Recognise(e)
		if v.Ask == nil {
			return e, v
		}
		info, answers := replies[*v.Ask]
		e.Replies[*v.Ask] = Reply{Info: info, Refused: !answers}
	}
}

func TestNearestProfileOfAUnitWithRepliesChangedAlike(t *testing.T) {
	t.Parallel()
	changes := map[string]func(string) string{
		"a byte in front": func(info string) string { return "00" + info },
		"a byte more":     func(info string) string { return info + "00" },
		"two bytes more":  func(info string) string { return info + "0000" },
		"a long tail":     func(info string) string { return info + zeros(12) },
		"no INFO":         func(string) string { return "" },
		"a byte less":     func(info string) string { return info[:len(info)-2] },
	}
	c, checked := catalog(t), 0
	for _, name := range builtInNames {
		p := profile(t, name)
		reads := slices.DeleteFunc(p.identifyingReads(), func(r *Read) bool { return r.nameplates != nil })
		sets := [][]*Read{reads}
		for i, first := range reads {
			for _, second := range reads[:i] {
				sets = append(sets, []*Read{second, first})
			}
		}
		for unit := range 3 {
			plain := repliesOf(t, name, unit)
			for how, change := range changes {
				for _, set := range sets {
					replies, changed := maps.Clone(plain), []Query{}
					for _, r := range set {
						replies[r.Query], changed = change(plain[r.Query]), append(changed, r.Query)
					}
					for _, version := range p.Versions() {
						e, verdict := gather(c, version, replies)
						// Empty replies cannot tell apart the dialects that share a VER.
						if !verdict.isEmpty() || how == "no INFO" && (version == 0x20 || version == 0x21) {
							continue
						}
						checked++
						want := p
						if _, asked := e.Replies[Query{CID2: 0xC2}]; name == "hf3-extended" && !asked {
							want = profile(t, "hf3") // nothing has shown the extension yet
						}
						if got := c.Nearest(e); got != want {
							t.Errorf("%s unit %d at VER %02XH, with %s in %v: the nearest is %s", name, unit, version, how, changed, got.Name)
						}
					}
				}
			}
		}
	}
	if checked < 200 {
		t.Errorf("only %d units were not recognised", checked)
	}
}

func TestNearestProfileShowsTheCuresOfTwoDataFlags(t *testing.T) {
	t.Parallel()
	for _, name := range []mapping.ProfileName{"hf3", "hf3-extended"} {
		replies := repliesOf(t, name, 0)
		for _, q := range []Query{{CID2: 0x42}, {CID2: 0x43}} {
			replies[q] = "00" + replies[q]
		}
		e, _ := gather(catalog(t), 0x30, replies)
		var cures []string
		for _, m := range catalog(t).Nearest(e).Mismatches(e) {
			cures = append(cures, m.Cures[0].Override)
		}
		line := "reads: [" + strings.Join(cures, ", ") + "]"
		if line != "reads: [{command: 42H, dataflag: true}, {command: 43H, dataflag: true}]" {
			t.Fatalf("%s: the cure is %s", name, line)
		}
		if got, _ := identify(t, catalog(t).Tailor(optionsOf(t, line)), 0x30, replies); got != string(name) {
			t.Errorf("with the cure, %s is taken for %s", name, got)
		}
	}
}
