package config

import (
	"fmt"
	"os"
	"regexp"
	"strings"
)

// variable matches ${NAME} and ${NAME:-default}, also with the second $ that keeps them as text.
var variable = regexp.MustCompile(`\$?\$\{([A-Za-z_]\w*)(:-[^}]*)?\}`)

// expand fills in the environment's variables. It works on one value that YAML has already parsed, so a variable can
// add no key, and what a variable holds is not expanded again.
func expand(value string) (expanded string, err error) {
	expanded = variable.ReplaceAllStringFunc(value, func(found string) string {
		if strings.HasPrefix(found, "$$") {
			return found[1:]
		}
		parts := variable.FindStringSubmatch(found)
		name := parts[1]
		set, isSet := os.LookupEnv(name)
		if fallback, hasFallback := strings.CutPrefix(parts[2], ":-"); hasFallback && set == "" {
			return fallback
		}
		if !isSet && err == nil {
			err = fmt.Errorf("the environment variable %s is not set; set it, or write ${%[1]s:-default}", name)
		}
		return set
	})
	return expanded, err
}
