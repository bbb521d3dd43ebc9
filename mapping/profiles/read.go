package profiles

import (
	"slices"
	"time"

	"acgate/mapping"
)

// A Cadence tells how often a read is sent.
type Cadence string

// The cadences.
const (
	Readings Cadence = "readings" // every poll_interval
	Settings Cadence = "settings" // every settings_interval, and after a write
	Once     Cadence = "once"     // when the unit comes online
)

// A Report is what one reply says.
type Report struct {
	Readings  []mapping.Reading // one for each of the read's Points, in their order
	Nameplate *mapping.Nameplate
}

// A Read is one query and the layout of its reply:
//
//	[echo] [DATAFLAG] fixed part [count] [user part] [padding or tail]
//
// Firmware adds fields to the user part and drops them, but never changes the
// fixed part.
type Read struct {
	Query    Query
	Cadence  Cadence
	Points   []mapping.PointName
	MaxChars int // the longest INFO that the profile describes

	echo        string
	flagWidths  []int // each holds the documented width first
	countWidths []int
	paddings    []int
	fixed, user part
	openEnded   bool // the user part may have any number of fields
	tail        bool // anything may follow the known fields
	isFlagSure  bool // a device's settings have confirmed its DATAFLAG
	exactCount  bool // the count must agree with the length
	count       int  // as documented
	entryWidth  int  // the characters of one counted field

	hasExtraFields bool // the user part is either whole or absent
	reserved       int  // the characters that stand in its place when it is absent

	nameplates []nameplateForm
	zone       *time.Location
}

// A part is a run of fields. Reserved characters have none.
type part struct {
	fields []field
	width  int
}

// Decode turns a reply's INFO into values. Its errors wrap [ErrMisfit].
func (r *Read) Decode(info string) (Report, error) {
	report, _, err := r.decode(info)
	return report, err
}

func (r *Read) decode(info string) (Report, replyLayout, error) {
	if r.nameplates != nil {
		report, err := r.decodeNameplate(info)
		return report, replyLayout{}, err
	}
	layout, err := r.bestLayout(info)
	if err != nil {
		return Report{}, layout, err
	}
	readings, err := r.decodePart(make([]mapping.Reading, 0, len(r.Points)), r.fixed, layout.fixed, layout.fit)
	if err == nil {
		readings, err = r.decodePart(readings, r.user, layout.user, layout.fit)
	}
	if r.mayHaveShiftedPower(info, layout) && err == nil {
		readings[slices.Index(r.Points, mapping.Power)].Value = mapping.Null
	}
	return Report{Readings: readings}, layout, err
}

// mayHaveShiftedPower reports whether a reply that says on is, without its first byte, also the
// documented reply of a unit that is off. In the standard's 43H, one value of the vendor does that.
func (r *Read) mayHaveShiftedPower(info string, layout replyLayout) bool {
	if layout.fit != countMatchesLength || !r.exactCount || layout.flag == "" || r.isFlagSure || !slices.Contains(r.Points, mapping.Power) {
		return false
	}
	shifted, err := r.bestLayout(info[dataFlagWidth:])
	if err != nil || shifted.fit != asDocumented {
		return false
	}
	f := r.fieldOf(mapping.Power)
	own, _ := f.charsIn(r.partOf(f, layout))
	other, _ := f.charsIn(r.partOf(f, shifted))
	return own != other
}

func (r *Read) decodePart(readings []mapping.Reading, p part, chars string, fit fit) ([]mapping.Reading, error) {
	// A reply with a wrong count may be the reply to another command, so all else in it must be right.
	required := unlisted
	if fit == rightLengthOnly {
		required = valid
	}
	for i := range p.fields {
		f, value := &p.fields[i], mapping.Null
		if own, present := f.charsIn(chars); present {
			var quality quality
			value, quality = f.decode(own, r.zone)
			if f.isFill(own, value, quality, r.isExact(fit)) {
				value = mapping.Null
			} else if quality < required {
				return nil, r.fieldMismatch(f, own)
			}
		}
		if f.point == nil || f.hidden {
			continue
		}
		readings = append(readings, mapping.Reading{Point: f.point.Name, Value: value})
		if f.format == daikinFault && slices.Contains(r.Points, mapping.FaultText) {
			readings = append(readings, mapping.Reading{Point: mapping.FaultText, Value: faultText(value)})
		}
	}
	return readings, nil
}

// DataFlagAt returns where in a reply's INFO its DATAFLAG begins. It reports false if
// the reply has none, or does not fit.
func (r *Read) DataFlagAt(info string) (at int, ok bool) {
	_, layout, err := r.decode(info)
	return len(r.echo), err == nil && layout.flag != ""
}

// charsIn returns the field's characters in a part, if the part is long enough to have them.
func (f *field) charsIn(part string) (string, bool) {
	if f.at+f.width > len(part) {
		return "", false
	}
	return part[f.at : f.at+f.width], true
}

// rawValue returns a point's field, and all the bits that a reply has there.
func (r *Read) rawValue(name mapping.PointName, info string) (f *field, raw uint64, ok bool) {
	_, layout, err := r.decode(info)
	if f = r.fieldOf(name); err != nil || f == nil {
		return nil, 0, false
	}
	chars, present := f.charsIn(r.partOf(f, layout))
	raw, isHex := parseHex(chars)
	return f, raw, present && isHex && !slices.Contains(f.missing, hexNumber(raw))
}

// partOf returns the part of a reply that holds a point's field.
func (r *Read) partOf(f *field, layout replyLayout) string {
	if slices.ContainsFunc(r.fixed.fields, func(other field) bool { return other.point == f.point }) {
		return layout.fixed
	}
	return layout.user
}

// fieldOf returns the field that holds a point, or nil.
func (r *Read) fieldOf(name mapping.PointName) (found *field) {
	r.eachField(func(f *field) {
		if f.point.Name == name {
			found = f
		}
	})
	return found
}

// eachField visits the fields that hold a point.
func (r *Read) eachField(visit func(*field)) {
	for _, fields := range [][]field{r.fixed.fields, r.user.fields} {
		for i := range fields {
			if fields[i].point != nil {
				visit(&fields[i])
			}
		}
	}
}

// listPoints brings Points up to date with the fields.
func (r *Read) listPoints(hidden []mapping.PointName) {
	r.Points = nil
	r.eachField(func(f *field) {
		if f.hidden = slices.Contains(hidden, f.point.Name); f.hidden {
			return
		}
		r.Points = append(r.Points, f.point.Name)
		if f.format == daikinFault && !slices.Contains(hidden, mapping.FaultText) {
			r.Points = append(r.Points, mapping.FaultText)
		}
	})
}
