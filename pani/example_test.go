package pani_test

import (
	"fmt"
	"log"

	"epsfb/pani"
)

// A P-CSCF's value still names the 5G cell. It is replaced with the 4G cell, its area and the fallback marker.
func Example() {
	values := pani.Split(nil, "3GPP-NR;utran-cell-id-3gpp=46001DE0400DE0575000;network-provided;ue-ip=192.0.2.7")
	old := values[0]
	fmt.Println(old.RAT() == pani.NR, old.Cell().Cell.PLMN, old.UEAddress())

	cell, err := pani.ParseCell("46001D80A599A41F")
	if err != nil {
		log.Fatal(err)
	}
	domain, err := pani.ParseDomain("sbc.{area_code}.ims.example.org")
	if err != nil {
		log.Fatal(err)
	}
	now := pani.Network{RAT: pani.LTE, Location: cell, Area: pani.Area{Code: "025"}, FellBack: true}
	fmt.Printf("%s\n", pani.Style{Domain: domain}.AppendNetwork(nil, now, old))
	// Output:
	// true 460-01 192.0.2.7
	// 3GPP-E-UTRAN;utran-cell-id-3gpp=46001D80A599A41F;network-provided;sbc-domain=sbc.025.ims.example.org;ue-ip=192.0.2.7;eps-fallback=1
}
