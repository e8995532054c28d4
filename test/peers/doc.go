// Package peers tests the epsfb binary against Debian's Kamailio, SIPp, freeDiameter and tshark. The tests carry the
// build tag peers; `.ci/run peers` installs the programs and runs them.
package peers
