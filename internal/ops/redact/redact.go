// Package redact prepares text from the network for people: it hides subscribers, and disarms what a terminal would obey.
// It is for logs and pages, and too slow for the path of every message.
package redact

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"go.uber.org/zap"
)

// maxText bounds the work that one hostile header can cause, and the line that it becomes.
const maxText = 1024

var (
	sipUser  = regexp.MustCompile(`(?i)(sips?:)([^@\s<>]+)@`)
	openUser = regexp.MustCompile(`(?i)(sips?:)[^@\s<>]*$`)
	telURI   = regexp.MustCompile(`(?i)(tel:)([^;,\s<>]+)`)
	// Anything with "::" or five colons, which takes in MAC addresses but not the time of day.
	ipv6 = regexp.MustCompile(`(?i)[\da-f:]*::[\da-f:.]*|(?:[\da-f]+:){5,}[\da-f.]+`)
	// Host names and Call-IDs also spell an address with hyphens or underscores.
	ipv4 = regexp.MustCompile(`\d{1,3}(?:\.\d{1,3}){3,}|\d{1,3}(?:[_-]\d{1,3}){3,}|(?i:[\da-f]{1,4}(?:[_-][\da-f]{1,4}){7})`)
	// Seven digits are the shortest subscriber number. After a plus, or grouped 3-4-4, they may have separators.
	number = regexp.MustCompile(`\+\d(?:[-.() ]{0,2}\d){6,}|\d{7,}|\b\d{3}[-. ]\d{3,4}[-. ]\d{4}\b`)
	colon  = strings.NewReplacer("%3A", ":", "%3a", ":")
)

// Safe returns s with each character that is not printable written as an escape, and cut to a bounded length.
func Safe(s string) string { return escape(cut(s)) }

// Lines is Safe for text of any length and many lines.
func Lines(s string) string {
	lines := strings.Split(s, "\n")
	for i := range lines {
		lines[i] = escape(lines[i])
	}
	return strings.Join(lines, "\n")
}

// Text is Safe, and also masks numbers, IP addresses and the users of URIs wherever they stand in s.
// Use it for Call-IDs, Session-Ids, URIs and errors.
func Text(s string) string { return escape(mask(cut(s))) }

// Field is a log field with Text(s). The work is done only if the line is written, so s must be valid until then.
func Field(key, s string) zap.Field { return zap.Stringer(key, lazy(s)) }

type lazy string

func (l lazy) String() string { return Text(string(l)) }

// Subscriber masks a number or a user@host.
func Subscriber(s string) string {
	user, host, isName := strings.Cut(cut(s), "@")
	if isName {
		return escape(maskUser(user) + "@" + mask(host))
	}
	return escape(maskUser(user))
}

var (
	// Cell and area are what a trace is read for, and they name no subscriber.
	paniPublic = regexp.MustCompile(`(?i)^\s*"?(utran-cell-id-3gpp="?[\da-f]{12,21}"?|sbc-domain=[\w.-]+)"?\s*$`)
	// A fixed line or an access point is somebody's home.
	paniPrivate = regexp.MustCompile(`(?i)^\s*"?(ue-ip|ue-local-ip-address|[\w-]+-location|i-wlan-node-id)\s*=`)
	paniPart    = regexp.MustCompile(`(?:"[^"]*"?|[^;,"])+`)
)

// PANI is Text for a P-Access-Network-Info header. It leaves the cell and the sbc-domain readable.
func PANI(s string) string {
	return escape(paniPart.ReplaceAllStringFunc(cut(s), func(part string) string {
		if paniPublic.MatchString(part) {
			return part
		}
		if name := paniPrivate.FindString(part); name != "" {
			return name + "***" + strings.Repeat(`"`, strings.Count(name, `"`))
		}
		return mask(part)
	}))
}

func mask(s string) string {
	s = colon.Replace(s)
	for _, uri := range [...]*regexp.Regexp{sipUser, telURI} {
		s = uri.ReplaceAllStringFunc(s, func(found string) string {
			parts := uri.FindStringSubmatch(found)
			return parts[1] + maskUser(parts[2]) + found[len(parts[1])+len(parts[2]):]
		})
	}
	s = ipv6.ReplaceAllLiteralString(s, "*:*")
	// Numbers go first: the groups of one could pass for an address and leave its head showing.
	s = number.ReplaceAllStringFunc(s, maskUser)
	return ipv4.ReplaceAllLiteralString(s, "*.*.*.*")
}

// maskUser keeps the last third of a number, up to four digits, so that calls can be told apart. Of a name it keeps nothing.
func maskUser(user string) string {
	user, _, _ = strings.Cut(user, ";")
	var digits []rune
	for _, r := range user {
		if '0' <= r && r <= '9' {
			digits = append(digits, r)
		} else if !strings.ContainsRune("+-.() ", r) {
			return "***"
		}
	}
	hidden := len(digits) - min(len(digits)/3, 4)
	return strings.Repeat("*", hidden) + string(digits[hidden:])
}

func cut(s string) string {
	if len(s) <= maxText {
		return s
	}
	return Truncated(s[:maxText])
}

// Truncated marks s as the head of a longer text. It drops a number, address or user that the cut may have split,
// since half of one would not be recognised.
func Truncated(s string) string {
	const longestAddress = len("ffff:ffff:ffff:ffff:ffff:ffff:255.255.255.255")
	end := max(len(strings.TrimRight(s, "0123456789abcdefABCDEF.:_-")), len(s)-longestAddress)
	return openUser.ReplaceAllString(s[:end], "$1") + "..."
}

func escape(s string) string {
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		if unicode.IsPrint(r) && r != utf8.RuneError {
			b.WriteString(s[:size])
		} else {
			quoted := strconv.QuoteToASCII(s[:size])
			b.WriteString(quoted[1 : len(quoted)-1])
		}
		s = s[size:]
	}
	return b.String()
}
