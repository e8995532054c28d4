package call

import (
	"strings"

	"epsfb/internal/policy"
)

// lowestPriorityLevel is the last of the levels of the ets and wps namespaces, in which 0 is the most urgent (RFC 4412
// section 10).
const lowestPriorityLevel = 4

// ReadPriority reads one Resource-Priority line. The level of wps is the user's own, so it counts ahead of that of ets,
// which is the same for most priority calls.
func (msg *Message) ReadPriority(line string) {
	for item := range strings.SplitSeq(line, ",") {
		namespace, level, _ := strings.Cut(strings.TrimSpace(item), ".")
		if len(level) != 1 || level[0]-'0' > lowestPriorityLevel {
			continue
		}
		onlyETS := strings.EqualFold(namespace, "ets") && msg.Priority == 0
		if onlyETS || strings.EqualFold(namespace, "wps") {
			msg.Priority = policy.MaxPriority - policy.Priority(level[0]-'0')
		}
	}
}
