package southbound

import (
	"cmp"

	"acgate/mapping"
	"acgate/mapping/profiles"
	"acgate/southbound/internal/poller"
	"acgate/southbound/ydt1363"
)

// An Identity is what a unit's replies show it to be.
type Identity struct {
	Version byte
	profiles.Verdict
	// CID1 is the device code that the unit answers to.
	CID1 byte
	// Nearest is the profile that the unit comes closest to, if it is not recognised.
	Nearest *profiles.Profile
	// Mismatches are the replies that do not fit the near or the nearest profile.
	Mismatches []mapping.ReplyMismatch
	// Evidence holds the replies that recognition needed.
	Evidence profiles.Evidence
}

// Identify recognises the unit at an address, with reads alone.
func Identify(master *ydt1363.Master, catalog *profiles.Catalog, address byte) (Identity, error) {
	return IdentifyWithCID1(master, catalog, address, ydt1363.AirConditioner)
}

// IdentifyWithCID1 is [Identify] for a unit that probably has this device code.
func IdentifyWithCID1(master *ydt1363.Master, catalog *profiles.Catalog, address, cid1 byte) (Identity, error) {
	found, err := poller.Identify(master, catalog, address, cid1)
	identity := Identity{Version: found.Version, CID1: found.CID1, Verdict: found.Verdict, Evidence: found.Evidence}
	if err != nil || found.Profile != nil || len(found.Candidates) > 0 {
		return identity, err
	}
	if found.Near == nil {
		identity.Nearest = catalog.Nearest(found.Evidence)
	}
	if closest := cmp.Or(identity.Near, identity.Nearest); closest != nil {
		identity.Mismatches = closest.Mismatches(found.Evidence)
	}
	return identity, nil
}
