package profiles

import (
	"slices"
	"strings"

	"acgate/mapping"
	"acgate/mapping/fault"
)

// fillValues are what firmware commonly sends for a failed or missing sensor.
var fillValues = []uint64{0x7FFF, 0x8000, 0xFFFF, 0x00FF}

// possibleValues bounds what an air conditioner can measure. It is only used to
// tell a fill value from a reading.
var possibleValues = map[mapping.Quantity]interval{
	mapping.Temperature: {-100, 200}, mapping.TemperatureDifference: {-100, 100},
	mapping.Humidity: {0, 100}, mapping.HumidityDifference: {-100, 100}, mapping.Percent: {0, 200},
	mapping.Voltage: {0, 600}, mapping.Current: {0, 250}, mapping.Pressure: {0, 100},
	mapping.Frequency: {0, 500}, mapping.Speed: {0, 20000},
}

// isFill reports whether a decoded number is a fill value that cannot be true.
// One that the profile calls implausible may also be a shifted reply, so it is
// taken for a fill only if the reply has exactly the documented length and count.
func (f *field) isFill(chars string, v mapping.Value, q quality, isExact bool) bool {
	n, isNumber := v.Number()
	if !isNumber || f.width != 4 || f.bits.count > 0 {
		return false
	}
	raw, _ := parseHex(chars)
	switch {
	case !slices.Contains(fillValues, raw):
		return false
	case q == implausible:
		return isExact
	default:
		possible, isBounded := possibleValues[f.point.Quantity]
		isMinusZero := f.format == signMagnitude && raw == 0x8000
		return isMinusZero || isBounded && !possible.holds(n)
	}
}

// NullReasons says why each point that a reply leaves null has no value.
func (r *Read) NullReasons(info string) map[mapping.PointName]*fault.Fault {
	report, layout, _ := r.decode(info)
	reasons := map[mapping.PointName]*fault.Fault{}
	for _, reading := range report.Readings {
		f := r.fieldOf(reading.Point)
		if reading.Point == mapping.FaultText {
			f = r.fieldOf(mapping.FaultCode) // the text has no field of its own
		}
		if f != nil && reading.Value.IsNull() {
			chars, present := f.charsIn(r.partOf(f, layout))
			kind := f.nullKind(chars, present)
			if reading.Point == mapping.Power && r.mayHaveShiftedPower(info, layout) {
				kind = fault.NullMayBeShifted
			}
			reasons[reading.Point] = kind.New(
				fault.String("point", reading.Point), fault.String("command", r.Query.String()), fault.String("raw", `"`+chars+`"`))
		}
	}
	return reasons
}

func (f *field) nullKind(chars string, present bool) *fault.Kind {
	raw, _ := parseHex(chars)
	switch {
	case !present:
		return fault.NullNotSent
	case isBlank(chars), slices.Contains(f.missing, hexNumber(raw)), strings.ReplaceAll(chars, "20", "") == "":
		return fault.NullNotMeasured
	case f.point.Kind == mapping.KindClock:
		return fault.NullBadDate
	case f.point.Kind == mapping.KindNumber:
		return fault.NullFillValue
	default:
		return fault.NullUnlistedCode
	}
}
