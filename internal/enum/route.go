package enum

import (
	"fmt"
	"path"
	"regexp"
	"strings"
)

// The routes that come from no Route.
const (
	numberAnalysis = "number-analysis" // no record, or a tel URI: the S-CSCF goes by the digits
	unknownRoute   = "unknown"
)

// Route names where the SIP URIs of some domains lead.
type Route struct {
	Domain string // a result of ParseDomainPattern
	Name   string
}

// ChinaRoutes returns the routes of the preset cn.
func ChinaRoutes() []Route {
	return []Route{
		{"upas.*", "own-fixed-ims"},
		{"*.transitfix.*", "fixed-ims-direct"}, // before the operators, since a region may have two letters too
		{"cb.*", "other-operator-ibcf"},
		{"cm.*", "other-operator-ibcf"},
		{"ct.*", "other-operator-ibcf"},
		{"transit.*", "transit"},
		{"transitfix.*", "fixed-ims-direct"},
	}
}

var domainPattern = regexp.MustCompile(`^[\w*-]+(\.[\w*-]+)*\.?$`)

// ParseDomainPattern reads a host name in which * stands for any text. One that ends in a dot, as "cm." does, is a prefix.
func ParseDomainPattern(s string) (string, error) {
	if !domainPattern.MatchString(s) {
		return "", fmt.Errorf("%q is not a host name with * for any text, such as cm.*", s)
	}
	if strings.HasSuffix(s, ".") {
		s += "*"
	}
	return strings.ToLower(s), nil
}

func routeOf(uri string, routes []Route) string {
	scheme, host, _ := strings.Cut(strings.ToLower(uri), ":")
	if uri == "" || scheme == "tel" {
		return numberAnalysis
	}
	if _, afterUser, ok := strings.Cut(host, "@"); ok {
		host = afterUser
	}
	if end := strings.IndexAny(host, ":;?"); end >= 0 {
		host = host[:end]
	}
	for _, r := range routes {
		if matches, _ := path.Match(r.Domain, strings.TrimSuffix(host, ".")); matches {
			return r.Name
		}
	}
	return unknownRoute
}
