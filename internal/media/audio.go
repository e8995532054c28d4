package media

import (
	"slices"

	"epsfb/internal/policy"
)

func isLiveAudio(m policy.Media) bool { return m.Type == audio && m.Status != removed }

// AudioAlone returns s with only its audio, or nil if it has none or nothing else. The components keep their numbers.
func AudioAlone(s *policy.Service) *policy.Service {
	if s == nil || !slices.ContainsFunc(s.Media, isLiveAudio) {
		return nil
	}
	alone := *s
	alone.Media = slices.DeleteFunc(slices.Clone(s.Media), func(m policy.Media) bool { return m.Type != audio })
	if len(alone.Media) == len(s.Media) {
		return nil
	}
	return &alone
}

// Essential returns the components without which the call is of no use: its audio, or all that it has if that is none.
func Essential(s *policy.Service) (set policy.Components) {
	if s == nil {
		return 0
	}
	hasAudio := slices.ContainsFunc(s.Media, isLiveAudio)
	for _, m := range s.Media {
		counts := m.Type == audio || !hasAudio
		if counts && m.Status != removed {
			set |= 1 << m.Number
		}
	}
	return set
}

// Spared returns the components of which a report concerns only the RTCP flow.
func Spared(s *policy.Service, r *policy.Report) (set policy.Components) {
	if s == nil {
		return 0
	}
	for _, m := range s.Media {
		if len(m.Flows) > 0 { // the first carries the media, and has the number 1 or 2
			set |= r.Spared[m.Flows[0].Number-1] & (1 << m.Number)
		}
	}
	return set
}
