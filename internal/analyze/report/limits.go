package report

import (
	"fmt"
	"strings"

	"epsfb/internal/analyze/loss"
	"epsfb/internal/ops/redact"
)

func (s *Source) warnings() []string {
	warnings := []string{}
	for _, text := range s.Warnings {
		warnings = append(warnings, redact.Safe(text))
	}
	var lost []string
	for cause, count := range s.Lost {
		if count > 0 {
			lost = append(lost, fmt.Sprintf("%s: %d", loss.Cause(cause), count))
		}
	}
	if lost != nil {
		warnings = append(warnings, "could not be read: "+strings.Join(lost, "; "))
	}
	return warnings
}

func (b *Builder) limits(from Source) []string {
	limits := []string{}
	add := func(format string, counts ...any) { limits = append(limits, fmt.Sprintf(format, counts...)) }
	access := "missing"
	if from.Lost[loss.EncryptedESP]+from.Lost[loss.EncryptedTLS] > 0 {
		access = "missing or encrypted"
	}
	if b.calls == 0 {
		add("No originating call was found, among %d SIP and %d Rx messages. The capture must be taken at the P-CSCF, "+
			"and have its core side in the clear. If it has, name the P-CSCF with --pcscf.", from.Capture.SIPMessages, from.Capture.RxMessages)
		return limits
	}
	if estimated := b.calls - b.arrived - b.untimed; estimated > 0 {
		add("The access side is %s for %s. Their times run from the first AAR or the INVITE's leaving, and so lack what the "+
			"P-CSCF took until then.", access, b.share(estimated))
	}
	if b.untimed > 0 {
		add("The access side is %s for %s, and so is Rx. Their INVITE's arrival is unknown, which costs every time but "+
			"that from its leaving, and the saving.", access, b.share(b.untimed))
	}
	if b.left < b.calls {
		add("The INVITE was not seen to leave for %s, which costs their time of leaving and their saving.", b.share(b.calls-b.left))
	}
	if b.withoutOwnAccess > 0 {
		add("The UE's own P-Access-Network-Info is missing for %s. Unless the PCF reports it, a fallback then looks like VoLTE.",
			b.share(b.withoutOwnAccess))
	}
	if from.Capture.RxMessages == 0 {
		add("There is no Rx: the P-CSCF has none, or the capture lacks it. That costs the times of the AAA and the location, " +
			"and all about the PCF. Call types go by the UEs' word.")
	} else if unmatched := from.Counts.UnmatchedSessions; unmatched > 0 {
		add("Rx sessions with audio whose INVITE is not in the capture: %d.", unmatched)
	}
	return limits
}

func (b *Builder) share(calls int) string {
	if calls == b.calls {
		return "all calls"
	}
	return fmt.Sprintf("%d of %d calls", calls, b.calls)
}
