// Package spelling finds what a mistyped word was meant to be.
package spelling

import (
	"strings"

	"github.com/agnivade/levenshtein"
)

// Nearest returns the known word that is closest to word, if it is close enough to be a slip.
func Nearest(word string, known []string) (nearest string, ok bool) {
	const longestWord = 64
	if len(word) > longestWord {
		return "", false
	}
	word = strings.ToLower(word)
	best := max(2, len(word)/3) + 1
	for _, k := range known {
		if d := levenshtein.ComputeDistance(word, k); d < best && d < len(k) {
			nearest, best = k, d
		}
	}
	return nearest, nearest != ""
}
