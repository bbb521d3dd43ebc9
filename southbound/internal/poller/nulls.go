package poller

import (
	"maps"
	"slices"

	"acgate/mapping"
	"acgate/mapping/fault"
)

// noteNulls records which of a poll's points are null, and reports whether that has changed.
func (p *poll) noteNulls(readings []mapping.Reading) (changed bool) {
	nulls := p.nulls[:0]
	for _, r := range readings {
		if r.Value.IsNull() {
			changed = changed || len(nulls) == len(p.nulls) || p.nulls[len(nulls)] != r.Point
			nulls = append(nulls, r.Point)
		}
	}
	changed = changed || len(nulls) != len(p.nulls)
	p.nulls = nulls
	return changed
}

// explainNulls gives the reason for each point that a good reply leaves null, and logs it once.
func (u *unit) explainNulls(p *poll) {
	var reasons map[mapping.PointName]*fault.Fault
	switch {
	case p.read != nil:
		reasons = p.read.NullReasons(p.info)
	case p.name == tunnelCommand:
		reasons = u.tunnel.NullReasons()
	default:
		u.device.ExplainNulls(p.points, nil)
		return
	}
	// If another poll of a point has no values, its fault stays the reason.
	explained := slices.Clone(p.points)
	for _, other := range u.polls.all((*poll).hasNoValues) {
		explained = slices.DeleteFunc(explained, func(point mapping.PointName) bool { return slices.Contains(other.points, point) })
	}
	for _, point := range p.nulls {
		if slices.Contains(explained, point) && reasons[point] == nil && len(u.polls.allFor(point)) > 1 {
			reasons[point] = fault.NullRepliesDisagree.New(fault.String("point", point))
		}
	}
	for _, point := range slices.Sorted(maps.Keys(reasons)) {
		if u.device.Snapshot().Model.Has(point) { // it may be hidden
			u.nullLog.Raise(reasons[point])
		}
	}
	u.device.ExplainNulls(explained, reasons)
}

// explainAllNulls is explainNulls for a unit that has just come online.
func (u *unit) explainAllNulls() {
	for _, p := range u.polls.readings {
		if !p.hasNoValues() && len(p.nulls) > 0 {
			u.explainNulls(p)
		}
	}
	for _, read := range u.profile.Ignored() {
		u.device.SetNullReason(read.Points, fault.NullIgnored.New(fault.String("command", read.Query.String())))
	}
}
