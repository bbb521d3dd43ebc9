package ydt1363

import (
	"errors"
	"time"
)

const (
	// versionRetry is how long a unit on a shared link is not asked 4FH after it gave no usable answer.
	versionRetry = 5 * time.Minute
	// versionPause replaces versionRetry for a unit that has answered 4FH before.
	versionPause = time.Minute
	// checksToPause is how many confirmations in a row must fail before that pause. One may be noise.
	checksToPause = 2
)

// HasOtherClient reports whether replies that this master did not ask for have
// recently come on a shared link.
func (m *Master) HasOtherClient() bool { return time.Since(m.unaskedReplyAt) < otherMasterMemory }

func (m *Master) noteUnaskedReply() {
	if m.timing.Shared && !m.otherMaster.heardRecently() {
		m.unaskedReplyAt = time.Now()
	}
}

// ConfirmReply checks that the reply which [Master.Exchange] has just returned was the
// unit's answer to r. On a link that is not shared, it does nothing.
//
// A serial server may copy every reply to all its clients, but not their requests. If the
// reply was for another client, the right one is still to come. Replies keep their order,
// so it must come before the reply to a 4FH that is sent now. For a unit that does
// not answer 4FH, the master waits for the whole timeout.
func (m *Master) ConfirmReply(r Request) error {
	if !m.timing.Shared {
		return nil
	}
	p := m.peer(r.Address)
	replies, garbage := p.droppedReplies, m.droppedGarbage
	err := m.awaitEarlierReplies(p, r)
	switch {
	case p.droppedReplies > replies, errors.Is(err, ErrTwoReplies):
		m.noteUnaskedReply()
		err = errOtherClient
	case err == nil && m.droppedGarbage-garbage > Overhead: // it may have been the right reply
		err = ErrNoise
	}
	if err != nil {
		m.startGuard(p)
		p.needsResync = true
	}
	return err
}

// awaitEarlierReplies returns when the unit must have answered all that it was asked.
func (m *Master) awaitEarlierReplies(p *peer, r Request) error {
	if p.backlog.answersVersion && time.Now().After(p.nextVersionCheck) {
		reply, err := m.exchange(p, r.versionRequest())
		switch {
		case err == nil && reply.Info != "":
			return ErrTwoReplies
		case err == nil:
			p.failedChecks = 0
			return nil
		case !errors.Is(err, ErrSilent) && !errors.As(err, new(ReturnCode)):
			return err
		}
		// A refusal may be the answer to r, so it proves no more than silence does.
		p.misses = 0
		if p.failedChecks++; p.failedChecks >= checksToPause {
			p.nextVersionCheck = time.Now().Add(versionPause)
		}
	}
	p.guardUntil = time.Now().Add(m.timing.replyWait(r))
	return m.awaitQuiet(p)
}

// learnVersionSupport has a unit on a shared link asked 4FH before a read, as long as it
// is not known to answer it. Confirming its replies is slow until then.
func (m *Master) learnVersionSupport(p *peer, r Request) {
	if m.timing.Shared && !p.backlog.answersVersion && r.isRead() && time.Since(p.versionAskedAt) > versionRetry {
		p.needsResync = true
	}
}
