package simulcrypt

import (
	"maps"
	"math"
	"slices"

	"github.com/keyladder/keyladder/internal/ca/simulcrypt/wire"
	"github.com/keyladder/keyladder/internal/format/urlquery"
)

// SCSConfig says how to reach one ECMG and what to tell it.
type SCSConfig struct {
	endpoints   []wire.Endpoint // the main one, then its backup if it has one
	superCASID  uint32
	version     uint8 // 0: whichever it speaks
	channel     uint16
	fixedID     bool // the user chose the channel's id
	stream      uint16
	ecmID       uint16 // the first
	fixedECMID  bool
	ecmIDs      map[uint16]uint16 // by service
	criteria    perID[uint16, *criteria]
	privateData perID[uint16, []byte]
}

// ParseSCSConfig reads a URL such as tcp://HOST:PORT?super_cas_id=0x12340000.
func ParseSCSConfig(url string) (SCSConfig, error) {
	endpoint, options, err := wire.ParseEndpoint(url)
	if err != nil {
		return SCSConfig{}, err
	}
	c := SCSConfig{endpoints: []wire.Endpoint{endpoint}, fixedID: options.Has("channel_id"), fixedECMID: options.Has("ecm_id")}
	if !options.Has("super_cas_id") {
		options.Failf("super_cas_id is missing; add ?super_cas_id=0xSSSS0000, where SSSS is the CA_system_id")
	}
	c.superCASID = options.Number("super_cas_id", 0, math.MaxUint32, 0)
	if c.superCASID>>16 == 0 {
		options.Failf("super_cas_id starts with CA_system_id 0; give all eight hex digits, as in 0x12340000")
	}
	id := func(name string) uint16 { return uint16(options.Number(name, 0, math.MaxUint16, 1)) }
	c.version = uint8(options.Number("version", wire.Version2, wire.Version3, 0))
	c.channel, c.stream = id("channel_id"), id("stream_id")
	ecmIDs := readPerID[uint16](options, "ecm_id", id)
	c.ecmID, c.ecmIDs = ecmIDs.usual, ecmIDs.byID
	if distinct := slices.Compact(slices.Sorted(maps.Values(c.ecmIDs))); len(distinct) < len(c.ecmIDs) {
		options.Failf("two services have the same ecm_id; give each its own")
	}
	c.criteria = readPerID[uint16](options, "access_criteria", func(name string) *criteria {
		return urlquery.Value(options, parseCriteria, nil, name)
	})
	c.privateData = readPrivateData[uint16](options)
	options.Read(func(address string) error {
		backup, err := endpoint.At(address)
		c.endpoints = append(c.endpoints, backup)
		return err
	}, "backup")
	return c, options.Err()
}

// checkFiles reads the files that the configuration names, to find a fault early.
func (c SCSConfig) checkFiles() error {
	for _, criteria := range append(slices.Collect(maps.Values(c.criteria.byID)), c.criteria.usual) {
		if err := criteria.load(); err != nil {
			return err
		}
	}
	return c.endpoints[0].Check()
}
