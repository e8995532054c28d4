// Package realdns tests epsfb explain and epsfb audit against nsd and unbound. Its tests need the build tag peers.
package realdns
