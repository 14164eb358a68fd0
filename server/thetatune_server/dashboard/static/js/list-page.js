// The lists of runs and of workers.

import { Live } from "./live.js";

new Live({ interval: () => 5000 });
