package ydt1363

import (
	"slices"
	"time"
)

// A replyKind is the shape of the reply that a request should get.
type replyKind uint8

const (
	readingReply replyKind = iota // it has INFO
	acknowledgement
	versionReply // the reply to 4FH, which has no INFO either
)

func expectedReply(r Request) replyKind {
	switch {
	case r.CID2 == GetVersion:
		return versionReply
	case r.ReplyChars == 0:
		return acknowledgement
	default:
		return readingReply
	}
}

type outstandingRequest struct {
	kind   replyKind
	sentAt time.Time
}

// A backlog holds the requests that a unit may yet answer, oldest first. A slow
// unit, or a serial server on a stalled network, can be several replies behind,
// and then an empty reply proves nothing, because it may answer an earlier 4FH.
type backlog struct {
	requests []outstandingRequest
	// answersVersion is set while the unit is known to answer 4FH. Some firmware ignores it.
	answersVersion bool
}

func (b *backlog) add(kind replyKind) {
	b.expire()
	b.requests = append(b.requests, outstandingRequest{kind, time.Now()})
}

func (b *backlog) expire() {
	for len(b.requests) > 0 && time.Since(b.requests[0].sentAt) > suspectFor {
		b.answersVersion = b.answersVersion && b.requests[0].kind != versionReply
		b.requests = slices.Delete(b.requests, 0, 1)
	}
}

// match removes the oldest request that the reply could answer. Replies keep their
// order, so it also removes the requests before that one, which will get no reply.
// It reports whether there was such a request.
func (b *backlog) match(reply Frame) bool {
	i := slices.IndexFunc(b.requests, func(r outstandingRequest) bool {
		return reply.CID2 != byte(OK) || (r.kind == readingReply) == (reply.Info != "")
	})
	if i >= 0 {
		// The reply could belong to any request from i on. It proves that the unit
		// answers 4FH only if all of those are 4FH.
		onlyVersions := !slices.ContainsFunc(b.requests[i:], func(r outstandingRequest) bool { return r.kind != versionReply })
		b.answersVersion = b.answersVersion || onlyVersions
		b.requests = slices.Delete(b.requests, 0, i+1)
	}
	return i >= 0
}

// needsResync reports whether a reading may still come, and asking 4FH can rule that out.
func (b *backlog) needsResync() bool {
	b.expire()
	return b.answersVersion && slices.ContainsFunc(b.requests, func(r outstandingRequest) bool { return r.kind == readingReply })
}

// hasOlderRequest reports whether any request but the present one is outstanding.
func (b *backlog) hasOlderRequest() bool { return len(b.requests) > 1 }

// expectsEmptyReply reports whether a reply with no INFO may still come. A unit that ignores 4FH owes none for it.
func (b *backlog) expectsEmptyReply() bool {
	return slices.ContainsFunc(b.requests, func(r outstandingRequest) bool {
		return r.kind == acknowledgement || r.kind == versionReply && b.answersVersion
	})
}
