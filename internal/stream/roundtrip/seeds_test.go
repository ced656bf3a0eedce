package roundtrip

// hardSeeds each need a rule that few histories do, so they run every time.
var hardSeeds = map[string][]int{
	"TestHistoriesOfSwitchesAheadOfTheScrambler": {447, 708, 877, 1054, 1196, 1572, 1958, 2161, 2418, 2666, 2744, 2962, 3012, 3676, 3837, 4006, 4274, 4286, 4776, 4900, 5311, 7862, 8250, 9947, 13983, 14670, 15664, 18306, 20528, 20561, 20791, 21217, 21685, 22387, 24146, 24153, 24927},
	"TestHistoriesOfLateTablesAndLosses":         {419, 1084, 1279, 1379, 1581, 1908, 2534, 2537, 2962, 3435, 3460, 4287, 4401, 4527, 4951, 5199, 8223, 8588, 8930, 9947, 10222, 11334, 13476, 14002, 14529, 15693, 20867, 21756, 22068, 22306, 22542, 23333, 23820, 24033, 24146, 24485, 24490, 24838},
	"TestHistoriesOfLostDatagrams":               {3751},
	"TestHistoriesOfBreaksAheadOfTheDescrambler": {1058, 1769, 1816, 2106, 2221, 3235, 3853, 4361, 4472, 10859, 13561, 19241, 24254, 24343, 24925},
}
