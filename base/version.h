#pragma once

#define PREMAP_VERSION "0.1.0"
