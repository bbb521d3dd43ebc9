package ydt1363

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/mapping/moment"
)

// errFewBytes counts as silence, since a line with no bias gives a stray byte after any request.
var errFewBytes = fault.OnlyGarbage.Wrap(fmt.Errorf("%w, only a few bytes of garbage", ErrSilent))

// A replyReader reads what follows one request, and decides whether it is the reply.
type replyReader struct {
	*Master
	peer    *peer
	request Request

	sentAt     time.Time // when the request's last byte left
	deadline   time.Time // for a new frame to begin
	began      time.Time // when the frame that is coming in began
	echoed     bool
	received   int // bytes
	heardNoise bool

	reply        Frame
	replies      int
	failure      error // the most likely reason so far why there is no reply
	replyInvalid bool  // even a valid frame cannot be trusted to be the reply
}

func (m *Master) sendAndListen(p *peer, request Request) (Frame, error) {
	p.backlog.add(expectedReply(request))
	if err := m.send(p, request); err != nil {
		return Frame{}, err
	}
	r := replyReader{Master: m, peer: p, request: request, sentAt: m.lastByte, failure: ErrSilent}
	r.deadline = r.sentAt.Add(m.timing.replyWait(request))
	unaskedReplyAt := m.unaskedReplyAt
	if err := r.listen(); err != nil {
		return Frame{}, err
	}
	m.noEcho = !r.echoed
	otherInput := !errors.Is(r.failure, ErrSilent)
	if r.replies == 1 && otherInput && m.otherMaster.heardRecently() {
		// The other input may be the other master's damaged request, which this reply answers.
		r.fail(ErrOtherMaster, true)
	}
	if r.replies == 1 && !r.replyInvalid {
		p.hasOneUnit, m.usuallyNoisy = true, r.heardNoise
		if otherInput {
			p.markSuspect()
		}
		return r.reply, nil
	}
	switch {
	case r.lineStayedBusy():
		r.failure = ErrLineBusy
	case errors.Is(r.failure, ErrTwoReplies) && m.timing.Shared:
		m.noteUnaskedReply()
		r.failure = errOtherClient
	case errors.Is(r.failure, ErrOtherAddress):
		m.unaskedReplyAt = unaskedReplyAt // that reply was to this request, and not to another client's
	case !otherInput && r.heardNoise && !m.usuallyNoisy:
		r.failure = errFewBytes
	}
	p.hasOneUnit = false
	if r.replies == 0 && !errors.Is(r.failure, ErrDamaged) {
		p.count(mapping.CauseTimeout)
		m.tap.Record(mapping.In, p.device, nil, r.failure)
	}
	return Frame{}, r.failure
}

// lineStayedBusy reports whether far more than a reply came, almost without a break.
func (r *replyReader) lineStayedBusy() bool {
	return r.received > 2*r.peer.longestReply && r.timing.wireTime(r.received) > time.Since(r.sentAt)*3/4
}

// listen reads until the deadline. A frame that began in time is read to its end,
// even if it comes in pieces with pauses of up to the timeout.
func (r *replyReader) listen() error {
	hardDeadline := r.deadline.Add(r.timing.wireTime(2*r.peer.longestReply) + 8*r.timing.Timeout)
	for {
		until := r.deadline
		if _, inFrame := r.splitter.InFrame(); inFrame && !r.began.After(r.deadline) {
			until = moment.Latest(until, r.lastByte.Add(r.timing.Timeout))
		} else if !inFrame {
			r.began = time.Time{}
		}
		if now := time.Now(); !now.Before(until) || now.After(hardDeadline) {
			break
		}
		n, err := r.read(until, r.take)
		if err != nil {
			return err
		}
		r.received += n
		r.showProgress()
		if r.began.IsZero() {
			r.began = r.lastByte
		}
	}
	if _, inFrame := r.splitter.InFrame(); !inFrame || !r.began.After(r.deadline) {
		if rest := r.splitter.Flush(); len(rest) > 0 {
			r.take(rest)
		}
	}
	return nil
}

// take handles one piece of input: a frame, part of a frame, or noise.
func (r *replyReader) take(piece []byte) {
	began := r.began
	if began.IsZero() {
		began = r.lastByte
	}
	r.began = time.Time{}

	f, err := Parse(piece)
	ours := f.Address == r.request.Address || r.request.CID2 == GetAddress
	switch {
	case !r.echoed && bytes.Equal(piece, r.lastRequest):
		r.echoed = true
		if r.noEcho { // this line has no echo, so another master may have sent the same request
			r.peer.markSuspect()
		}
	case piece[0] != SOI:
		r.takeNoise(piece)
	case err != nil && ours && f.CID2 != r.request.CID2:
		r.peer.count(causeOf(err))
		r.trace(r.peer, piece, err)
		r.fail(ErrDamaged, r.replies > 0)
		r.waitForSecondFrame(r.lastByte)
	case err != nil:
		r.dropPiece(piece)
		r.fail(ErrNoise, false)
	case IsRequest(f):
		r.dropPiece(piece)
		r.fail(ErrOtherMaster, ours)
	case !ours || f.CID1 != r.request.frame().CID1:
		if other := r.senderOf(f); other == nil || !other.replyOutstanding || !other.hasCID1(f.CID1) {
			r.fail(WrongSender(f, r.request.frame().CID1), false)
		}
		r.dropPiece(piece)
	case r.answersOlderRequest(f):
		r.dropPiece(piece)
	default:
		r.takeReply(f, piece, began)
	}
}

// WrongSender describes a valid reply that is not from the unit that was asked, with
// this device code. The error wraps [ErrOtherAddress].
func WrongSender(reply Frame, cid1 byte) error {
	err := fmt.Errorf("%w: %d", ErrOtherAddress, reply.Address)
	switch {
	case reply.CID1 != cid1:
		code := fmt.Sprintf("%02XH", reply.CID1)
		return fault.OtherEquipment.Wrap(fmt.Errorf("%w, with CID1 %s", err, code), fault.String("cid1", code))
	case reply.Address < FirstAddress || reply.Address > LastAddress:
		return fault.ReplyFromInvalidAddress.Wrap(err, fault.Int("from", reply.Address))
	default:
		return fault.ReplyFromOtherAddress.Wrap(err, fault.Int("from", reply.Address))
	}
}

// answersOlderRequest recognises a late reply that has INFO where none is expected,
// or the reverse.
func (r *replyReader) answersOlderRequest(f Frame) bool {
	if r.request.hasUnknownReply() {
		return r.mayAnswerVersion(f)
	}
	mayBeLate := r.peer.isSuspect() || r.peer.backlog.hasOlderRequest()
	hasInfo, expectsInfo := f.Info != "", r.request.ReplyChars != 0
	if !hasInfo && !r.peer.backlog.expectsEmptyReply() && !r.otherMaster.heardRecently() && !r.HasOtherClient() {
		return false // nothing else explains it, so this firmware sends the reading empty
	}
	return mayBeLate && f.CID2 == byte(OK) && hasInfo != expectsInfo
}

func (r *replyReader) takeNoise(piece []byte) {
	r.dropPiece(piece)
	r.heardNoise = true
	if len(piece) >= Overhead-1 { // long enough to be a frame that lost its start
		r.peer.count(mapping.CauseMalformed)
		r.fail(ErrNoise, false)
	}
}

func (r *replyReader) takeReply(f Frame, piece []byte, began time.Time) {
	r.replies++
	if r.replies > 1 {
		r.peer.count(mapping.CauseStray)
		r.trace(r.peer, piece, ErrTwoReplies)
		r.fail(ErrTwoReplies, true)
		return
	}
	r.reply = f
	if r.request.forwarded != nil {
		r.request.forwarded.reply = piece
	}
	r.peer.backlog.match(f)
	r.trace(r.peer, piece, nil)
	r.peer.delays.noteReply(r.request, began.Sub(r.sentAt)-r.timing.bufferingDelay(r.request))

	// A reply that began before the request ended is probably for an older one.
	// But every reply is that early on a link that is faster than its stated baud rate.
	const earlyRepliesOfFastLink = 20
	if began.Before(r.sentAt) {
		r.earlyReplies++
	} else {
		r.earlyReplies = 0
	}
	early := r.earlyReplies > 0 && r.earlyReplies <= earlyRepliesOfFastLink
	switch {
	case r.peer.gap.inTrial:
		r.deadline = r.lastByte
	case early, r.peer.isSuspect(), r.HasOtherMaster(), r.HasOtherClient(), f.CID2 > byte(BadCharacter):
		r.waitForSecondFrame(r.lastByte.Add(r.timing.wireTime(len(r.lastRequest))))
	case !r.peer.hasOneUnit, r.request.CID2 == GetAddress:
		r.waitForSecondFrame(r.lastByte)
	case r.timing.WholeFrames && !r.timing.Shared:
		// A network hides that a second unit's reply began too early to answer the next
		// request. On a shared link, ConfirmReply finds that reply.
		r.waitForSecondFrame(r.lastByte)
	default:
		r.deadline = r.lastByte
	}
}

// waitForSecondFrame moves the deadline to just after a second frame would have begun.
func (r *replyReader) waitForSecondFrame(t time.Time) { r.deadline = t.Add(r.timing.longestPause()) }

// fail records why there may be no usable reply. A reason that invalidates the reply
// is final, and only such a reason replaces ErrDamaged.
func (r *replyReader) fail(err error, invalidatesReply bool) {
	if r.replyInvalid {
		return
	}
	if invalidatesReply || !errors.Is(r.failure, ErrDamaged) {
		r.failure, r.replyInvalid = err, invalidatesReply
	}
}
