package sipfwd

import "time"

// startRepeating starts timers A and B, E and F, or G and H of RFC 3261 section 17.
func (tx *transaction) startRepeating() {
	t1 := tx.proxy.opts.T1
	if tx.state == completed && !tx.invite {
		tx.waitFor(transactionLife * t1) // timer J
		return
	}
	now := time.Now()
	tx.interval, tx.repeatAt, tx.deadline = t1, now.Add(t1), now.Add(transactionLife*t1)
	tx.wakeAt(now.Add(min(t1, tx.silenceLimit())), now)
}

// waitFor sets the deadline of a state that repeats nothing.
func (tx *transaction) waitFor(d time.Duration) {
	now := time.Now()
	tx.deadline = now.Add(d)
	tx.wakeAt(tx.deadline, now)
}

func (tx *transaction) wakeAt(due, now time.Time) {
	tx.due = due
	if tx.timer == nil {
		tx.timer = tx.proxy.after(due.Sub(now), func() { tx.step(tx.expire) })
	} else {
		tx.timer.Reset(due.Sub(now))
	}
}

func (tx *transaction) expire() followUp {
	switch now := time.Now(); {
	case tx.state == idle || now.Before(tx.due): // the timer was set again while this call waited for the lock
	case tx.state == held:
		tx.proxy.note(faultHoldExpired, tx.from.side, nil)
		return tx.release(nil)
	case tx.state == sent:
		return tx.repeatOrGiveUp(now)
	case tx.state == completed && now.Before(tx.deadline):
		tx.backOff(now)
		tx.wakeAt(earlier(tx.repeatAt, tx.deadline), now)
		if tx.back.transport == udp {
			tx.repeatResponse()
		}
	default:
		tx.end()
	}
	return nil
}

// repeatOrGiveUp repeats a request that has had no response, or gives up on its address.
func (tx *transaction) repeatOrGiveUp(now time.Time) followUp {
	t1 := tx.proxy.opts.T1
	if !now.Before(tx.deadline) {
		return tx.timeOut()
	}
	if now.Sub(tx.due) > t1 { // the process has stood still, so a response may be waiting unread
		tx.graceEnds = now.Add(t1)
	}
	used, s := tx.way.Load(), tx.stream.Load()
	if used == nil { // the name is being looked up, which has its own time limit
		tx.wakeAt(now.Add(t1), now)
		return nil
	}
	silentAt := later(used.since.Add(tx.silenceLimit()), tx.graceEnds)
	if used.optionalTCP && s != nil && s.isDialling() && !now.Before(earlier(used.since.Add(optionalTCPWait*t1), silentAt)) {
		return tx.undelivered(tx.packet(), errNoConnection)
	}
	if !tx.ignoresSilence && !now.Before(silentAt) {
		if then, left := tx.leaveSilentAddress(); left {
			return then
		}
		tx.ignoresSilence = true
	}
	repeat := !now.Before(tx.repeatAt)
	if repeat {
		tx.keepSenderWaiting()
		tx.backOff(now)
		// A last copy leaves in time for its response, so that a few lost datagrams are not taken for a dead next hop.
		if lastTry := silentAt.Add(-t1); lastTry.Sub(now) >= t1 {
			tx.repeatAt = earlier(tx.repeatAt, lastTry)
		}
	}
	next := earlier(tx.repeatAt, tx.deadline)
	if !tx.ignoresSilence {
		next = earlier(next, silentAt)
	}
	tx.wakeAt(next, now)
	streamLost := s != nil && s.closed.Load() // it may have taken the request with it
	mayBeLost := used.transport == udp || streamLost
	if repeat && mayBeLost {
		return tx.sendRequest()
	}
	return nil
}

func (tx *transaction) backOff(now time.Time) {
	tx.interval *= 2
	if tx.state == completed || !tx.invite {
		tx.interval = min(tx.interval, tx.proxy.opts.T2)
	}
	tx.repeatAt = now.Add(tx.interval)
}

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
