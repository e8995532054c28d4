// Package manual tests the README and the pages under docs as a package ships them.
package manual
