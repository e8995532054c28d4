package e2e

import "testing"

func TestTheTimeInsideIsRecordedForEveryMessage(t *testing.T) {
	b := newBench(t, setup{})
	b.call().fallBack()
	eventually(t, "each message has its time", func() bool {
		sip := b.at.metric(t, "epsfb_message_inside_seconds_count", `protocol="sip"`)
		rx := b.at.metric(t, "epsfb_message_inside_seconds_count", `protocol="rx"`)
		return sip > 0 && sip == b.at.metric(t, "epsfb_sip_messages_total") &&
			rx > 0 && rx == b.at.metric(t, "epsfb_rx_messages_total", `direction="received"`)
	})
}
