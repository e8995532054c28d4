// Package realdns tests epsfb explain, epsfb audit and epsfb-enum with Debian's DNS servers, Kamailio and zeep, and three
// ENUM servers under crashes and partitions. Its tests need the build tag peers.
package realdns
