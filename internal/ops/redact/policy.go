package redact

// Policy is the mask_subscribers setting. The zero value masks.
type Policy struct{ Reveal bool }

// Text is [Text] or [Safe].
func (p Policy) Text(s string) string { return p.apply(Text, s) }

// Subscriber is [Subscriber] or [Safe].
func (p Policy) Subscriber(s string) string { return p.apply(Subscriber, s) }

// PANI is [PANI] or [Safe].
func (p Policy) PANI(s string) string { return p.apply(PANI, s) }

func (p Policy) apply(mask func(string) string, s string) string {
	if p.Reveal {
		return Safe(s)
	}
	return mask(s)
}
