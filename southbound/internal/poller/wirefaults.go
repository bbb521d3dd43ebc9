package poller

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"acgate/mapping"
	"acgate/mapping/fault"
	"acgate/southbound/ydt1363"
)

var wireFaults = []*fault.Kind{
	fault.RepliesDamaged, fault.RepliesLate, fault.OnlyGarbage, fault.LineBusy, fault.DuplicateAddress, fault.OtherMaster, fault.OtherClient,
	fault.ReplyFromOtherAddress, fault.ReplyFromInvalidAddress, fault.OtherEquipment,
}

// wireFault returns what was wrong on the wire in a failed exchange. It returns nil
// for silence, a refusal, or a reply that does not fit, since the dialect may explain those.
func wireFault(err error) *fault.Fault {
	if code, ok := errors.AsType[ydt1363.ReturnCode](err); ok && code.Garbled() {
		return fault.RequestsDamaged.New(fault.String("rtn", fmt.Sprintf("%02XH", byte(code))))
	}
	if reason, ok := fault.Of(err); ok && slices.Contains(wireFaults, reason.Kind()) {
		return reason
	}
	return nil
}

// confirmedExchange is an exchange whose reply is known not to be another client's.
func confirmedExchange(master *ydt1363.Master, exchange func(ydt1363.Request) (ydt1363.Frame, error)) func(ydt1363.Request) (ydt1363.Frame, error) {
	return func(r ydt1363.Request) (ydt1363.Frame, error) {
		reply, err := exchange(r)
		if err == nil && r.ReplyChars > 0 {
			err = master.ConfirmReply(r)
		}
		return reply, err
	}
}

// confirmReply checks that the reply just read was not for another client of the serial server.
func (u *unit) confirmReply(p *poll) error {
	r := ydt1363.Request{Version: u.header.version, Address: u.device.Address, CID1: u.header.cid1, ReplyChars: p.read.MaxChars}
	defer u.poller.updateOtherClient()
	start := time.Now()
	err := u.poller.master.ConfirmReply(r)
	if err == nil {
		u.confirmationTimes.add(time.Since(start))
	}
	return err
}

// updateOtherClient raises or clears the fault when the master's finding has changed.
func (p *Poller) updateOtherClient() {
	heard := p.master.HasOtherClient()
	if heard == p.bus.Faults.Has(fault.OtherClient) {
		return
	}
	if heard {
		p.bus.Faults.Raise(fault.OtherClient.New(fault.String("port", p.bus.Port)))
	} else {
		p.bus.Faults.Clear(fault.OtherClient)
	}
	p.publishBusFaults()
}

// updateGapFault raises or clears the fault when the master's finding has changed.
func (u *unit) updateGapFault() {
	gap := u.poller.master.NeededGap(u.device.Address)
	if gap == u.reportedGap {
		return
	}
	u.reportedGap = gap
	if gap > 0 {
		u.device.Faults.Raise(fault.GapTooShort.New(fault.Duration("gap", gap)))
	} else {
		u.device.Faults.Clear(fault.GapTooShort)
	}
}

// markUnusable takes offline a unit that answers a probe, but whose other exchanges fail on the wire.
func (u *unit) markUnusable(reason *fault.Fault) {
	f := u.offlineFault(reason)
	u.device.Trust()
	u.takeOffline(f, reason.CauseAndAdvice(), mapping.ErrOffline)
	u.probes.due = time.Now().Add(rejectedProbe)
	u.logOutage(f, reason, u.outageLogDelay())
}

// withWireFault makes a return code that means a damaged request carry its fault.
func withWireFault(err error) error {
	if reason := wireFault(err); reason != nil && errors.As(err, new(ydt1363.ReturnCode)) {
		return fmt.Errorf("%w: %w", reason, err)
	}
	return err
}
