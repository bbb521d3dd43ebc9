package simulator

import (
	"slices"
	"strings"

	"acgate/mapping"
	"acgate/southbound/ydt1363"
)

// The ways in which a firmware departs from its document. They are injected like
// the other faults, usually for one command. The frames themselves stay valid.
const (
	ExtraByte     Fault = "extra_byte"     // a reply has one byte more at its end
	LeadingByte   Fault = "leading_byte"   // a reply has one byte more in front, as an undocumented DATAFLAG
	ShortReply    Fault = "short_reply"    // a reply lacks its last byte
	EmptyReply    Fault = "empty_reply"    // a reply has no INFO
	Busy          Fault = "busy"           // the unit refuses with the vendor's code E2H
	FillValue     Fault = "fill_value"     // the room temperature is sent as 7FFFH
	OlderVersion  Fault = "older_version"  // the unit has the last VER that its profile lists, not the first
	StrictVersion Fault = "strict_version" // the unit ignores every frame with another VER than its own
)

// Departures returns the faults of a firmware that departs from its document.
func Departures() []Fault {
	return []Fault{ExtraByte, LeadingByte, ShortReply, EmptyReply, Busy, FillValue, OlderVersion, StrictVersion}
}

const busyCode ydt1363.ReturnCode = 0xE2

// version returns the VER of the unit's firmware.
func (u *Unit) version(faults injectedFaults) byte {
	if versions := u.Profile().Versions(); faults.has(OlderVersion) {
		return versions[len(versions)-1]
	}
	return u.Profile().Version
}

// answerWithDepartures is [Unit.answer] for a firmware with some departures.
func (u *Unit) answerWithDepartures(request ydt1363.Frame, frameError ydt1363.ReturnCode, write writeBehaviour, faults injectedFaults) unitReply {
	profile, version := u.Profile(), u.version(faults)
	if faults.has(OlderVersion) {
		// Swapping the two makes the unit accept the older one, and refuse the newer.
		switch request.Version {
		case version:
			request.Version = profile.Version
		case profile.Version:
			request.Version = version
		}
	}
	if faults.has(Busy) && frameError == ydt1363.OK {
		frameError = busyCode
	}
	reply := u.answer(request, frameError, write)
	reply.Version = version
	if len(reply.held) > 0 {
		reply.Info = u.departFrom(reply, request, faults)
	}
	return reply
}

func (u *Unit) departFrom(reply unitReply, request ydt1363.Frame, faults injectedFaults) string {
	info := reply.Info
	if faults.has(FillValue) {
		info = u.withFillValue(reply, request)
	}
	if faults.has(ExtraByte) {
		info += "00"
	}
	if faults.has(LeadingByte) {
		info = "00" + info
	}
	if faults.has(ShortReply) {
		info = info[:max(len(info)-2, 0)]
	}
	return either(faults.has(EmptyReply), "", info)
}

// withFillValue encodes a reply again, with the room temperature that is 7FFFH in the dialect's scale.
func (u *Unit) withFillValue(reply unitReply, request ydt1363.Frame) string {
	read, ok := u.Profile().ReadFor(queryOf(request))
	if !ok {
		return reply.Info
	}
	for _, scale := range []float64{100, 10, 1} {
		info := read.Encode(func(name mapping.PointName) mapping.Value {
			if name == mapping.RoomTemperature {
				return mapping.Number(0x7FFF / scale)
			}
			i := slices.IndexFunc(reply.held, func(r mapping.Reading) bool { return r.Point == name })
			if i < 0 {
				return mapping.Null
			}
			return reply.held[i].Value
		}, mapping.Nameplate{})
		if strings.Count(info, "7FFF") > strings.Count(reply.Info, "7FFF") {
			return info
		}
	}
	return reply.Info
}
